#include "controller/objects/lookup.h"

#include <algorithm>

namespace mendcast::controller {

pb::Place place_of(const State& state, const Group& group, const MembershipView& members,
                   const Holding& holding) {
  pb::Place place;
  *place.mutable_seat() = group.seat(holding);
  place.set_node(holding.node);
  place.set_name(state.node(holding.node).name());
  place.set_address(state.node(holding.node).address());
  place.set_live(members.is_readable(holding.node));
  place.set_slow(members[holding.node].is_impaired());
  place.set_current(!group.is_retired(holding));
  place.set_damaged(holding.damaged);
  return place;
}

Result<pb::Location> locate(Catalog& catalog, const Membership& membership,
                            const std::string& name) {
  TRY(check_stored_name(name));
  const auto [write, holdings] = TRY(catalog.find(name));
  const Snapshot state = catalog.state();
  const Group& group = state->group(write.group());
  const MembershipView members = membership.view();
  const auto basis =
      TRY(load<pb::LedgerEntry>(catalog.store(), keys::basis(group.id, write.basis())));

  pb::Location location;
  *location.mutable_write() = write;
  *location.mutable_code() = group.layout.code();
  for (const Holding& holding : holdings) {
    if (state->nodes.contains(holding.node))
      *location.add_places() = place_of(*state, group, members, holding);
  }
  const auto is_plain = [&](const pb::Place& place) {
    return basis && std::ranges::any_of(basis->basis().plain(), [&](const pb::Seat& seat) {
             return same_seat(seat, place.seat());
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
  const std::unique_ptr<kv::Reader> now = TRY(catalog.view());
  std::vector<kv::Entry> page =
      TRY(now->scan(keys::names + request.prefix(), keys::names + request.after(), limit + 1));
  pb::Listing listing;
  listing.set_more(page.size() > limit);
  page.resize(std::min(page.size(), limit));
  for (const kv::Entry& entry : page) {
    const std::optional<pb::Write> write = TRY(load_write(*now, entry.value));
    if (write) *listing.add_objects() = write->object();
  }
  if (listing.more()) listing.set_last(page.back().key.substr(keys::names.size()));
  return listing;
}

}  // namespace mendcast::controller
