#include "client/cluster/directory.h"

#include <algorithm>
#include <list>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/base/version.h"
#include "common/model/ledger.h"
#include "common/model/multipart.h"

namespace mendcast::client {

Result<pb::Location> Directory::locate(const std::string& name, ReadLeases::Lease* lease,
                                       bool always_lease) const {
  TRY(link_.check_name(name));
  if (!nodes_.empty()) return find_on_nodes(name);
  pb::ControllerRequest request;
  request.set_locate(name);
  if (lease != nullptr) request.set_reader(random_id());
  request.set_always_lease(always_lease);
  pb::Location location = TRY(link_.ask<pb::Location>(request));
  if (lease != nullptr && location.leased())
    *lease = link_.keep_lease(location.write().id(), request.reader());
  return filter_places(std::move(location));
}

Result<pb::Location> Directory::locate_part(const PartKey& part) const {
  if (!nodes_.empty()) return find_on_nodes(part.encode());
  pb::ControllerRequest request;
  request.set_locate(part.encode());
  return filter_places(
      TRY(link_.ask_with_retries<pb::Location>(request, {}, limits::read_lease_time)));
}

Result<std::vector<pb::Object>> Directory::parts_of(const UploadKey& upload) const {
  std::vector<pb::Object> parts;
  TRY(for_each(PartKey::prefix(upload), [&](const pb::Object& part) {
    parts.push_back(part);
    return Result<>();
  }));
  return parts;
}

Result<pb::Location> Directory::find_on_nodes(const std::string& name) const {
  pb::FindObjects find;
  find.set_prefix(name);
  find.set_exact(true);
  const pb::FoundObjects found = TRY(query_nodes(find));
  if (found.writes().empty() || found.writes(0).deleted()) {
    return fail(ErrorKind::not_found,
                "these nodes have no record of '{}'; check the name, or ask more of them",
                escape(name));
  }
  pb::Location location;
  *location.mutable_write() = found.writes(0);
  for (const std::string& address : nodes_) {
    pb::Place& place = *location.add_places();
    place.mutable_slot_generation()->set_group(location.write().group());
    place.set_name(address);
    place.set_address(address);
  }
  return location;
}

Result<pb::Location> Directory::filter_places(pb::Location location) const {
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

// Queries all the nodes, and returns the newest record of each name. The result stops where the
// shortest incomplete page stops, because that node may have newer records of later names.
Result<pb::FoundObjects> Directory::query_nodes(const pb::FindObjects& find) const {
  pb::NodeRequest request;
  *request.mutable_find() = find;
  std::vector<Result<pb::FoundObjects>> answers(nodes_.size(), io::cancelled_error());
  std::list<io::Coroutine> queries;
  for (size_t i = 0; i < nodes_.size(); ++i) {
    queries.push_back(TRY(io::Coroutine::start([&, i, deadline = io::current_deadline()] {
      const io::Cancellation scope({}, deadline);
      answers[i] =
          link_.request_pool().call<pb::FoundObjects>(nodes_[i], request, limits::connect_timeout);
    })));
  }
  for (const io::Coroutine& query : queries) query.join();
  std::map<std::string, pb::Write> newest;
  std::optional<std::string> last_complete_name;
  std::vector<Error> errors;
  for (const Result<pb::FoundObjects>& answer : answers) {
    if (!answer) {
      errors.push_back(answer.error());
      continue;
    }
    for (const pb::Write& write : answer->writes()) {
      pb::Write& known = newest[write.object().name()];
      if (precedence(write) > precedence(known)) known = write;
    }
    if (!answer->more() || answer->writes().empty()) continue;
    const std::string& last = answer->writes().rbegin()->object().name();
    last_complete_name = std::min(last_complete_name.value_or(last), last);
  }
  if (errors.size() == nodes_.size()) return with_context("none of the nodes answers", errors[0]);
  pb::FoundObjects merged;
  merged.set_more(last_complete_name.has_value());
  for (const auto& [name, write] : newest) {
    if (!last_complete_name || name <= *last_complete_name) *merged.add_writes() = write;
  }
  return merged;
}

Result<pb::Listing> Directory::list_page(const std::string& prefix, const std::string& after,
                                         uint32_t limit) const {
  if (nodes_.empty()) {
    pb::ControllerRequest request;
    request.mutable_list()->set_prefix(prefix);
    request.mutable_list()->set_after(after);
    request.mutable_list()->set_limit(limit);
    return link_.ask<pb::Listing>(request);
  }
  pb::FindObjects find;
  find.set_prefix(prefix);
  find.set_after(after);
  const pb::FoundObjects found = TRY(query_nodes(find));
  pb::Listing listing;
  listing.set_more(found.more());
  for (const pb::Write& write : found.writes()) {
    if (!write.deleted()) *listing.add_objects() = write.object();
    listing.set_last(write.object().name());
  }
  return listing;
}

Result<std::vector<pb::Object>> Directory::list(const std::string& prefix, std::string after,
                                                uint32_t limit) const {
  const auto is_hidden = [&](const std::string& name) {
    return is_reserved(name) && !is_reserved(prefix);
  };
  for (;;) {
    const pb::Listing page = TRY(list_page(prefix, after, limit));
    std::vector<pb::Object> objects(
        page.objects().begin(), std::ranges::find_if(page.objects(), is_hidden, &pb::Object::name));
    if (!objects.empty() || !page.more() || is_hidden(page.last())) return objects;
    after = page.last();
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
