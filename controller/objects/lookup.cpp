#include "controller/objects/lookup.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

using LoadListed = Result<std::optional<pb::Write>> (*)(kv::Reader&, const kv::Entry&);

// Returns one page of the index whose keys begin with `index`.
Result<pb::Listing> list_index(Catalog& catalog, const std::string& index, const pb::List& request,
                               LoadListed load_listed) {
  size_t limit = request.limit() == 0 ? limits::page_entries
                                      : std::min<size_t>(request.limit(), limits::page_entries);
  const std::unique_ptr<kv::Reader> snapshot = TRY(catalog.view());
  pb::Listing listing;
  size_t bytes = 0;
  for (const kv::Entry& entry :
       TRY(snapshot->scan(index + request.prefix(), index + request.after(), limit + 1))) {
    listing.set_more(limit-- == 0 || bytes >= limits::listing_page_bytes);
    if (listing.more()) return listing;
    listing.set_last(entry.key.substr(index.size()));
    std::optional<pb::Write> write = TRY(load_listed(*snapshot, entry));
    if (!write) continue;
    bytes += write->object().ByteSizeLong();
    *listing.add_objects() = std::move(*write->mutable_object());
  }
  listing.clear_last();
  return listing;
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
                            const std::string& name) {
  TRY(check_stored_name(name));
  const auto [write, shard_locations] = TRY(catalog.find(name));
  const Snapshot state = catalog.state();
  const Group& group = state->group(write.group());
  const MembershipView members = membership.view();
  const auto basis =
      TRY(load<pb::LedgerEntry>(catalog.store(), keys::basis(group.id, write.basis())));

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

Result<pb::Listing> list_objects(Catalog& catalog, const pb::List& request) {
  return list_index(catalog, keys::names, request, [](kv::Reader& store, const kv::Entry& entry) {
    return load_write(store, entry.value);
  });
}

Result<pb::Listing> list_uploads(Catalog& catalog, const pb::List& request) {
  pb::Listing listing = TRY(list_index(
      catalog, keys::uploads, request,
      [](kv::Reader& store, const kv::Entry& entry) { return load_named(store, entry.value); }));
  for (pb::Object& record : *listing.mutable_objects()) record = as_listed_upload(record);
  return listing;
}

}  // namespace mendcast::controller
