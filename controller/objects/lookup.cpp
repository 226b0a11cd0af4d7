#include "controller/objects/lookup.h"

#include <algorithm>

#include "controller/catalog/settings.h"
#include "controller/objects/lifecycle_rules.h"
#include "controller/objects/versions.h"

namespace mendcast::controller {
namespace {

// A listing gives up its turn after this many objects that are only delete markers.
constexpr size_t max_hidden_objects = 10 * limits::page_entries;
constexpr size_t min_scan_entries = 8;

// Fills one page of a listing.
class PageBuilder {
 public:
  explicit PageBuilder(const pb::List& request)
      : space_(request.limit() == 0 ? limits::page_entries
                                    : std::min<size_t>(request.limit(), limits::page_entries)) {}

  size_t space() const { return space_; }

  // Call it when there is another entry. Returns false if that belongs in the next page.
  bool has_space() {
    listing_.set_more(space_ == 0 || bytes_ >= limits::listing_page_bytes ||
                      skipped_ >= max_hidden_objects);
    return !listing_.more();
  }

  // `position` is the value of List.after that continues after this entry.
  void add(const std::string& position, pb::Object object) {
    listing_.set_last(position);
    --space_;
    bytes_ += object.ByteSizeLong();
    *listing_.add_objects() = std::move(object);
  }
  void skip(const std::string& position) {
    listing_.set_last(position);
    ++skipped_;
  }

  pb::Listing finish() {
    if (!listing_.more()) listing_.clear_last();
    return std::move(listing_);
  }

 private:
  pb::Listing listing_;
  size_t space_;
  size_t bytes_ = 0;
  size_t skipped_ = 0;
};

Result<pb::Listing> list_current(kv::Reader& view, const pb::List& request) {
  PageBuilder page(request);
  std::string last = request.after();
  for (size_t wanted = page.space() + 1;;) {
    const std::vector<kv::Entry> entries = TRY(
        view.scan(keys::names + request.prefix(), keys::names + after_all_versions(last), wanted));
    size_t objects = 0;
    for (size_t i = 0; i < entries.size(); ++i) {
      const std::string name = plain_name(entries[i].key).substr(keys::names.size());
      if (name == last) continue;
      if (!page.has_space()) return page.finish();
      last = name;
      ++objects;
      const bool is_only_version =
          i + 1 < entries.size() && plain_name(entries[i + 1].key) != plain_name(entries[i].key);
      std::optional<pb::Write> write =
          TRY(is_only_version ? load_write(view, entries[i].value) : load_selected(view, name));
      if (!write || write->object().is_delete_marker()) {
        page.skip(name);
        continue;
      }
      write->mutable_object()->set_name(name);
      page.add(name, std::move(*write->mutable_object()));
    }
    if (entries.size() < wanted) return page.finish();
    // Where objects have many versions, it is cheaper to read a few entries and then seek.
    wanted = std::clamp(2 * objects, min_scan_entries, limits::page_entries);
  }
}

Result<pb::Listing> list_versions(kv::Reader& view, const pb::List& request) {
  PageBuilder page(request);
  TRY(for_each_version(view, request.prefix(), request.after(),
                       [&](const pb::Write& write, bool is_latest) -> Result<bool> {
                         if (!page.has_space()) return false;
                         pb::Object object = write.object();
                         object.mutable_version()->set_id(version_id_of(object.name()));
                         object.mutable_version()->set_is_latest(is_latest);
                         object.set_name(plain_name(object.name()));
                         page.add(selector_of(write), std::move(object));
                         return true;
                       }));
  return page.finish();
}

Result<pb::Location> location_of(Catalog& catalog, kv::Reader& view, const Membership& membership,
                                 const pb::Write& write) {
  const ShardLocations shard_locations = TRY(shard_locations_of(view, write));
  const Snapshot state = catalog.state();
  const Group& group = state->group(write.group());
  const MembershipView members = membership.view();
  const auto basis = TRY(load<pb::LedgerEntry>(view, keys::basis(group.id, write.basis())));

  pb::Location location;
  *location.mutable_write() = write;
  *location.mutable_code() = group.layout.code();
  for (const ShardLocation& shard : shard_locations) {
    if (state->nodes.contains(shard.node) && !group.is_copied(shard, shard_locations))
      *location.add_places() = place_of(*state, group, members, shard);
  }
  // A plain shard holds the object's bytes uncoded, so it is the cheapest to read.
  for (pb::Place& place : *location.mutable_places()) {
    for (int i = 0; basis && i < basis->basis().plain_size(); ++i) {
      if (same_slot_generation(basis->basis().plain(i), place.slot_generation()))
        place.set_plain_index(i);
    }
  }
  std::stable_sort(
      location.mutable_places()->begin(), location.mutable_places()->end(),
      [&](const pb::Place& a, const pb::Place& b) {
        return std::tuple(!a.live(), a.damaged(), a.slow(), !a.current(), !a.has_plain_index()) <
               std::tuple(!b.live(), b.damaged(), b.slow(), !b.current(), !b.has_plain_index());
      });
  return location;
}

}  // namespace

pb::Place place_of(const State& state, const Group& group, const MembershipView& members,
                   const ShardLocation& shard) {
  pb::Place place;
  *place.mutable_slot_generation() = group.slot_generation(shard);
  place.set_node(shard.node);
  place.set_name(state.node(shard.node).name());
  place.set_address(state.node(shard.node).address());
  place.set_live(members.is_readable(shard.node));
  place.set_slow(members[shard.node].is_impaired());
  place.set_current(!group.is_retired(shard));
  place.set_damaged(shard.damaged);
  return place;
}

Result<pb::Location> locate(Catalog& catalog, const Membership& membership,
                            const std::string& selector) {
  TRY(check_stored_name(selector));
  const std::unique_ptr<kv::Reader> view = TRY(catalog.view());
  std::optional<pb::Write> write = TRY(load_visible(*view, selector));
  if (!write) return no_such_object(selector);

  pb::Object& object = *write->mutable_object();
  if (!is_reserved(selector)) {
    const bool is_latest = version_in(selector).empty() || TRY(is_latest_version(*view, *write));
    *object.mutable_version() =
        describe_version(object, TRY(load_settings(*view, bucket_of(selector))), is_latest);
    object.set_name(plain_name(selector));
  }
  pb::Location location = TRY(location_of(catalog, *view, membership, *write));
  if (const auto record = parse_as<BucketKey>(selector))
    *location.mutable_write()->mutable_object()->mutable_settings() =
        TRY(load_settings(*view, record->bucket));
  return location;
}

Result<pb::Location> locate_stored(Catalog& catalog, const Membership& membership,
                                   const std::string& name) {
  const std::unique_ptr<kv::Reader> view = TRY(catalog.view());
  const std::optional<pb::Write> write = TRY(load_named(*view, name));
  if (!write) return no_such_object(name);
  return location_of(catalog, *view, membership, *write);
}

Result<pb::Listing> list_objects(Catalog& catalog, const pb::List& request) {
  const std::unique_ptr<kv::Reader> view = TRY(catalog.view());
  return request.all_versions() ? list_versions(*view, request) : list_current(*view, request);
}

Result<pb::Listing> list_uploads(Catalog& catalog, const pb::List& request) {
  const std::unique_ptr<kv::Reader> view = TRY(catalog.view());
  PageBuilder page(request);
  for (const kv::Entry& entry : TRY(view->scan(
           keys::uploads + request.prefix(), keys::uploads + request.after(), page.space() + 1))) {
    if (!page.has_space()) break;
    if (const std::optional<pb::Write> record = TRY(load_named(*view, entry.value)))
      page.add(entry.key.substr(keys::uploads.size()), as_listed_upload(record->object()));
  }
  return page.finish();
}

}  // namespace mendcast::controller
