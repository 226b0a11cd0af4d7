#include "controller/objects.h"

#include <algorithm>

#include "common/base/text.h"
#include "controller/uploads.h"

namespace mendcast::controller {
namespace {

// So that a read with no controller finds a new object on whichever nodes it asks.
constexpr Duration straggler_time = 50ms;

}  // namespace

pb::Place place_of(const State& state, const Group& group, const Roll& roll,
                   const Holding& holding) {
  pb::Place place;
  *place.mutable_seat() = group.seat(holding);
  place.set_node(holding.node);
  place.set_name(state.node(holding.node).name());
  place.set_address(state.node(holding.node).address());
  place.set_live(roll.is_up(holding.node));
  place.set_current(!group.is_retired(holding));
  place.set_damaged(holding.damaged);
  return place;
}

Result<pb::Location> locate(Context& context, const std::string& name) {
  TRY(check_stored_name(name));
  const auto [write, holdings] = TRY(context.catalog.find(name));
  const Snapshot state = context.catalog.state();
  const Group& group = state->groups.at(write.group());
  const Roll roll = context.membership.roll();
  const auto basis =
      TRY(load<pb::LedgerEntry>(context.catalog.store(), keys::basis(group.id, write.basis())));

  pb::Location location;
  *location.mutable_write() = write;
  *location.mutable_code() = group.layout.code();
  for (const Holding& holding : holdings)
    *location.add_places() = place_of(*state, group, roll, holding);
  const auto is_plain = [&](const pb::Place& place) {
    return basis && std::ranges::any_of(basis->basis().plain(), [&](const pb::Seat& seat) {
             return same_seat(seat, place.seat());
           });
  };
  std::stable_sort(location.mutable_places()->begin(), location.mutable_places()->end(),
                   [&](const pb::Place& a, const pb::Place& b) {
                     return std::tuple(!a.live(), a.damaged(), !a.current(), !is_plain(a)) <
                            std::tuple(!b.live(), b.damaged(), !b.current(), !is_plain(b));
                   });
  return location;
}

Result<pb::Listing> list_objects(Context& context, const pb::List& request) {
  const size_t limit = request.limit() == 0
                           ? limits::page_entries
                           : std::min<size_t>(request.limit(), limits::page_entries);
  std::vector<kv::Entry> page = TRY(context.catalog.store().scan(
      keys::names + request.prefix(), keys::names + request.after(), limit + 1));
  pb::Listing listing;
  listing.set_more(page.size() > limit);
  page.resize(std::min(page.size(), limit));
  for (const kv::Entry& entry : page) {
    std::optional<pb::Write> write = TRY(load_write(context.catalog.store(), entry.value));
    if (!write) {  // it was overwritten or removed just now
      if (const auto found = context.catalog.find(entry.key.substr(keys::names.size())))
        write = found->first;
    }
    if (write) *listing.add_objects() = write->object();
  }
  if (listing.more()) listing.set_last(page.back().key.substr(keys::names.size()));
  return listing;
}

Result<> remove_objects(Context& context, const std::vector<std::string>& names) {
  if (names.empty() || names.size() > limits::page_entries)
    return fail(ErrorKind::invalid, "1 to {} objects can be removed at once", limits::page_entries);
  std::set<uint32_t> groups;
  TRY(context.catalog.update([&](Transaction& change) -> Result<> {
    for (const std::string& name : names) {
      const std::optional<pb::Write> write = TRY(load_named(change, name));
      if (!write) continue;
      if (is_reserved(name) && !upload_behind(write->object()).empty())
        TRY(find_upload(change, upload_behind(write->object())));
      if (groups.insert(write->group()).second)
        TRY(check_writable(context, change.state().groups.at(write->group()),
                           context.membership.roll()));
      TRY(change.bury(*write, true));
    }
    return {};
  }));
  if (groups.empty()) return no_such_object(names[0]);
  for (const uint32_t group : groups) TRY(await_ledger(context, group));
  return {};
}

Result<> check_writable(Context& context, const Group& group, const Roll& roll) {
  const int up = roll.count_up(group.holders());
  if (up < group.code.write_quorum()) {
    return fail(
        ErrorKind::unavailable,
        "{} of group {}'s {} nodes are up, and a write needs {}; start the others, or add spares",
        up, group.id, group.code.n, group.code.write_quorum());
  }
  if (context.feeder.trusts(group.id)) return {};
  return fail(ErrorKind::unavailable,
              "the controller has just started, and is waiting for group {}'s nodes; try again",
              group.id);
}

Result<> await_ledger(Context& context, uint32_t group_id) {
  const Snapshot state = context.catalog.state();
  const Group& group = state->groups.at(group_id);
  const std::vector<Id> holders = group.holders();
  const uint64_t sequence = group.record.sequence();
  const int needed = group.code.write_quorum();
  if (!context.feeder.await(group_id, sequence, holders, needed, limits::ledger_time)) {
    return fail(ErrorKind::unavailable,
                "{} nodes have recorded the change, and {} are needed; it may yet take effect",
                context.feeder.count(group_id, sequence, holders), needed);
  }
  context.feeder.await(group_id, sequence, holders, context.membership.roll().count_up(holders),
                       straggler_time);
  return {};
}

}  // namespace mendcast::controller
