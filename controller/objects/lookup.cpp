#include "controller/objects/lookup.h"

#include <algorithm>

namespace mendcast::controller {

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
    if (state->nodes.contains(shard.node))
      *location.add_places() = place_of(*state, group, members, shard);
  }
  // A plain shard holds the object's bytes uncoded, so it is the cheapest to read.
  const auto is_plain = [&](const pb::Place& place) {
    return basis && std::ranges::any_of(
                        basis->basis().plain(), [&](const pb::SlotGeneration& slot_generation) {
                          return same_slot_generation(slot_generation, place.slot_generation());
                        });
  };
  std::stable_sort(
      location.mutable_places()->begin(), location.mutable_places()->end(),
      [&](const pb::Place& a, const pb::Place& b) {
        return std::tuple(!a.live(), a.damaged(), a.slow(), !a.current(), !is_plain(a)) <
               std::tuple(!b.live(), b.damaged(), b.slow(), !b.current(), !is_plain(b));
      });
  return location;
}

Result<pb::Listing> list_objects(Catalog& catalog, const pb::List& request) {
  const size_t limit = request.limit() == 0
                           ? limits::page_entries
                           : std::min<size_t>(request.limit(), limits::page_entries);
  const std::unique_ptr<kv::Reader> snapshot = TRY(catalog.view());
  std::vector<kv::Entry> page =
      TRY(snapshot->scan(keys::names + request.prefix(), keys::names + request.after(), limit + 1));
  pb::Listing listing;
  listing.set_more(page.size() > limit);
  page.resize(std::min(page.size(), limit));
  for (const kv::Entry& entry : page) {
    const std::optional<pb::Write> write = TRY(load_write(*snapshot, entry.value));
    if (write) *listing.add_objects() = write->object();
  }
  if (listing.more()) listing.set_last(page.back().key.substr(keys::names.size()));
  return listing;
}

}  // namespace mendcast::controller
