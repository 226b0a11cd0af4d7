#include "client/cluster/directory.h"

#include <algorithm>
#include <list>

#include "client/cluster/node_lookup.h"
#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/base/version.h"
#include "common/model/multipart.h"

namespace mendcast::client {

Result<pb::Location> Directory::locate(const std::string& name, ReadLeases::Lease* lease,
                                       bool always_lease) const {
  TRY(link_.check_name(name));
  if (!nodes_.empty()) return locate_on_nodes(name);
  pb::ControllerRequest request;
  request.set_locate(name);
  request.set_protocol(protocol::current);
  if (lease != nullptr) request.set_reader(random_id());
  request.set_always_lease(always_lease);
  pb::Location location = TRY(link_.ask<pb::Location>(request));
  if (lease != nullptr && location.leased())
    *lease = link_.keep_lease(location.write().id(), request.reader());
  return prepare(std::move(location));
}

Result<pb::Location> Directory::locate_part(const PartKey& part) const {
  if (!nodes_.empty()) return locate_on_nodes(part.encode());
  pb::ControllerRequest request;
  request.set_locate(part.encode());
  request.set_protocol(protocol::current);
  return prepare(TRY(link_.ask_with_retries<pb::Location>(request, {}, limits::read_lease_time)));
}

Result<std::vector<pb::Object>> Directory::parts_of(const UploadKey& upload) const {
  std::vector<pb::Object> parts;
  TRY(for_each(PartKey::prefix(upload), [&](const pb::Object& part) {
    parts.push_back(part);
    return Result<>();
  }));
  return parts;
}

Result<pb::Location> Directory::locate_on_nodes(const std::string& name) const {
  pb::FindObjects find;
  find.set_prefix(name);
  find.set_exact(true);
  const FoundPage found = TRY(find_on_nodes(link_, nodes_, find));
  if (found.writes.empty()) {
    return fail(ErrorKind::not_found,
                "these nodes have no record of '{}'; check the name, or ask more of them",
                escape(name));
  }
  pb::Location location;
  *location.mutable_write() = found.writes[0];
  for (const std::string& address : nodes_) {
    pb::Place& place = *location.add_places();
    place.mutable_slot_generation()->set_group(location.write().group());
    place.set_name(address);
    place.set_address(address);
  }
  return prepare(std::move(location));
}

Result<pb::Location> Directory::prepare(pb::Location location) const {
  link_.data_keys().reveal(*location.mutable_write()->mutable_object());
  if (from_.empty()) return location;
  auto& places = *location.mutable_places();
  const auto is_other = [&](const pb::Place& place) {
    return std::ranges::count(from_, place.name()) == 0;
  };
  places.erase(std::remove_if(places.begin(), places.end(), is_other), places.end());
  for (const std::string& name : from_) {
    if (std::ranges::count(places, name, &pb::Place::name) > 0) continue;
    return fail(ErrorKind::not_found,
                "no node called '{}' has a shard of '{}'; mendcast stat shows which do",
                escape(name), escape(location.write().object().name()));
  }
  return location;
}

Result<pb::Listing> Directory::list_page(const pb::List& list) const {
  if (nodes_.empty()) {
    pb::ControllerRequest request;
    *request.mutable_list() = list;
    return link_.ask<pb::Listing>(request);
  }
  pb::FindObjects find;
  find.set_prefix(list.prefix());
  find.set_after(list.after());
  const FoundPage found = TRY(find_on_nodes(link_, nodes_, find));
  pb::Listing listing;
  listing.set_more(found.next_after.has_value());
  listing.set_last(found.next_after.value_or(""));
  for (const pb::Write& write : found.writes) *listing.add_objects() = write.object();
  return listing;
}

Result<std::vector<pb::Object>> Directory::list(const std::string& prefix, const std::string& after,
                                                uint32_t limit, Versions versions) const {
  const auto is_hidden = [&](const std::string& name) {
    return is_reserved(name) && !is_reserved(prefix);
  };
  pb::List request;
  request.set_prefix(prefix);
  request.set_after(after);
  request.set_limit(limit);
  request.set_all_versions(versions == Versions::all);
  for (;;) {
    const pb::Listing page = TRY(list_page(request));
    std::vector<pb::Object> objects(
        page.objects().begin(), std::ranges::find_if(page.objects(), is_hidden, &pb::Object::name));
    for (pb::Object& object : objects) link_.data_keys().reveal(object);
    if (!objects.empty() || !page.more() || is_hidden(page.last())) return objects;
    request.set_after(page.last());
  }
}

Result<std::vector<pb::Object>> Directory::list_uploads(const std::string& prefix,
                                                        const std::string& after,
                                                        uint32_t limit) const {
  std::vector<pb::Object> page;
  if (TRY(link_.leader_protocol()) >= protocol::explicit_requests) {
    pb::ControllerRequest request;
    request.mutable_list_uploads()->set_prefix(prefix);
    request.mutable_list_uploads()->set_after(after);
    request.mutable_list_uploads()->set_limit(limit);
    const auto listing = TRY(link_.ask<pb::Listing>(request));
    page.assign(listing.objects().begin(), listing.objects().end());
    return page;
  }
  // An older controller has no index of uploads, so all of the bucket's records must be read.
  TRY(for_each(UploadKey::prefix_in_bucket(split(prefix, '/')[0]), [&](const pb::Object& record) {
    pb::Object listed = as_listed_upload(record);
    if (listed.name().starts_with(prefix) && listed.name() > after)
      page.push_back(std::move(listed));
    return Result<>();
  }));
  std::ranges::sort(page, {}, &pb::Object::name);
  return page;
}

Result<> Directory::for_each(const std::string& prefix,
                             const std::function<Result<>(const pb::Object&)>& visit) const {
  for (std::string after;;) {
    const std::vector<pb::Object> page = TRY(list(prefix, after));
    if (page.empty()) return {};
    for (const pb::Object& object : page) TRY(visit(object));
    after = page.back().name();
  }
}

void Directory::report_slow(const pb::Place& place) const {
  pb::BadShardReport bad_shard;
  bad_shard.set_slow(true);
  send_report(std::move(bad_shard), place);
}

void Directory::report(const Id& write, const pb::Place& place) const {
  pb::BadShardReport bad_shard;
  bad_shard.set_write(write);
  if (!place.damaged()) send_report(std::move(bad_shard), place);
}

void Directory::send_report(pb::BadShardReport bad_shard, const pb::Place& place) const {
  *bad_shard.mutable_place() = place;
  pb::ControllerRequest request;
  *request.mutable_suspect() = std::move(bad_shard);
  if (nodes_.empty()) best_effort(link_.ask<pb::Empty>(request));
}

}  // namespace mendcast::client
