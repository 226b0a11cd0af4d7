#include "controller/moves/mover.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "controller/history/retirement.h"
#include "controller/moves/orders.h"
#include "controller/moves/shardless.h"
#include "controller/objects/write_quorum.h"
#include "controller/placement/disk_space.h"
#include "controller/placement/growth.h"
#include "controller/placement/slot_moves.h"

namespace mendcast::controller {
namespace {

// These are fractions of a group's bytes, or of a disk. A rebalance stops within `tolerance`.
// Status recommends one only at a much larger imbalance, so that the advice does not flicker on and
// off.
constexpr double tolerance = 0.02;
constexpr double advice_tolerance = 0.1;

// Returns an error that says what a move is waiting for. `status` shows it as the blocker.
template <typename... Args>
Error waiting(fmt::format_string<Args...> format, Args&&... args) {
  return fail(ErrorKind::unavailable, format, std::forward<Args>(args)...);
}

Error waiting_for_ledger(uint32_t group) {
  return waiting(
      "too few of group {}'s nodes are replicating its ledger; start or replace the others", group);
}

}  // namespace

Result<> Mover::work(std::stop_token stop) {
  for (bool has_more = true;
       has_more && !stop.stop_requested() && replicator_.why_no_changes().empty();) {
    const Snapshot state = catalog_.state();
    std::map<uint32_t, Result<bool>> outcomes;
    if (may_have_leftovers_) TRY(passes_.discard_stale_stagings());
    for (const auto& [id, group] : state->groups) {
      if (group.record.draining()) outcomes.emplace(id, drain(group, stop));
    }
    if (state->cluster.rebalancing())
      outcomes.emplace(whole_cluster, outcomes.empty()
                                          ? rebalance(stop)
                                          : waiting("waiting for a group drain to finish"));

    has_more = false;
    std::map<uint32_t, std::string> blockers;
    for (const auto& [id, outcome] : outcomes) {
      has_more = has_more || (outcome && *outcome);
      blockers[id] = outcome ? passes_.blocker(id) : outcome.error().message;
    }
    report_.with([&](Report& report) { report.blockers = std::move(blockers); });
    if (outcomes.empty() && may_have_leftovers_) {
      passes_.reset();
      exhausted_.clear();
      TRY(erase_retired_ledgers(stop));
    }
    may_have_leftovers_ = !outcomes.empty();
  }
  return {};
}

Result<> Mover::check_can_move() const {
  if (repair_.is_busy()) return waiting("waiting for repair to finish");
  if (disk_.free_space().bytes == 0) return waiting("the controller's disk is full");
  return {};
}

Result<bool> Mover::drain(const Group& group, std::stop_token stop) {
  if (group.is_empty()) {
    TRY(retire(group.id));
    return true;
  }
  if (!replicator_.is_active(group.id)) return waiting_for_ledger(group.id);
  TRY(check_can_move());
  if (group.record.shardless_writes() > 0) {
    const Snapshot state = catalog_.state();
    const uint32_t target = TRY(choose_ledger(replicator_, *state, membership_.view()));
    if (!is_staying(state->group(target))) return waiting("no other group takes writes");
    TRY(move_shardless_writes(catalog_, group.id, target));
  }
  // A drain has no particular target group, and no limit on the bytes or the size of an object.
  const MovePasses::Progress progress =
      TRY(passes_.move_some({group.id, 0, UINT64_MAX, UINT64_MAX}, std::move(stop)));
  if (progress != MovePasses::Progress::none_left) return progress == MovePasses::Progress::some;
  // Only superseded writes remain. They wait either for their readers, or for the entry that
  // superseded them to become durable, and that entry may be in this group's own ledger.
  return has_write_quorum(group, membership_.view())
             ? waiting(
                   "the remaining objects have been moved, but clients are still reading the old "
                   "copies")
             : waiting_for_ledger(group.id);
}

// Waits until the ledgers of all other groups, which hold the moved objects, are durable.
Result<> Mover::await_other_ledgers(uint32_t group) {
  TRY(catalog_.await_updates());
  const Snapshot state = catalog_.state();
  for (const auto& [id, other] : state->groups) {
    if (id != group &&
        !replicator_.await_durable(id, other.record.sequence(), limits::ledger_timeout))
      return waiting_for_ledger(id);
  }
  return {};
}

Result<> Mover::retire(uint32_t group) {
  TRY(await_other_ledgers(group));  // Wait first, while the drain can still be cancelled.
  TRY(catalog_.update([&](Transaction& change) { return close_group(change, group); }));
  if (!catalog_.state()->group(group).record.closed())
    return waiting("a put to the group is still in progress");
  TRY(carry_tombstones(catalog_, group));
  TRY(await_other_ledgers(group));
  TRY(catalog_.update([&](Transaction& change) { return retire_group(change, group); }));
  log::info("group {} is retired, and its slots are free", group);
  return {};
}

Result<bool> Mover::rebalance(std::stop_token stop) {
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  TRY(check_can_move());
  for (const auto& [id, group] : state->groups) {
    if (!check_writable(replicator_, group, members)) return waiting_for_ledger(id);
    if (std::ssize(group.wanted()) > group.code.n)
      return waiting("waiting for a node of group {} to finish draining", id);
  }
  // First, move objects out of the groups that are too full.
  std::optional<std::string> blocker;
  for (const Shift& shift : shifts_for(*state, members, tolerance)) {
    if (exhausted_.contains(shift.source)) continue;
    if (shift.target == 0) {
      TRY(assigner_.form_group_if_needed());
      if (catalog_.state()->cluster.last_group() != state->cluster.last_group()) return true;
      continue;
    }
    const MovePasses::Progress progress = TRY(passes_.move_some(shift, stop));
    if (progress == MovePasses::Progress::none_left)
      exhausted_[shift.source] = state->group(shift.source).bytes();
    if (progress != MovePasses::Progress::none_now) return true;
    blocker = passes_.blocker(shift.source);
  }
  // Then move slots, to spread the groups over more hosts, and to even out the disks.
  const Disks disks(*state, members);
  std::vector<SlotMove> moves = moves_for_hosts(disks);
  if (moves.empty()) moves = moves_to_even_out(disks, tolerance);
  if (!moves.empty()) {
    TRY(assigner_.start_moves(moves));
    return true;
  }
  if (blocker) return waiting("{}", *blocker);
  report_.with([&](Report& report) { report.left_uneven = std::exchange(exhausted_, {}); });
  TRY(catalog_.update([](Transaction& change) {
    set_rebalancing(change, false);
    return Result<>();
  }));
  log::info("the rebalance is done");
  return true;
}

Result<> Mover::erase_retired_ledgers(std::stop_token stop) {
  const Snapshot state = catalog_.state();
  for (const auto& [id, epoch] : state->cluster.retired_groups()) {
    for (const std::string& prefix :
         {keys::entries(id), keys::sequences(id), keys::tombstones(id)}) {
      TRY(catalog_.update_each(prefix,
                               [&](Transaction& change, const kv::Entry& entry) -> Result<> {
                                 if (stop.stop_requested())
                                   return waiting("the controller is stopping");
                                 change.erase(entry.key);
                                 return {};
                               }));
    }
  }
  return {};
}

// Returns the reason why a rebalance would help, or an empty string if it would not.
std::string Mover::advice(const State& state, const MembershipView& members, const Report& report) {
  const Disks disks(state, members);
  for (const SlotMove& move : moves_for_hosts(disks)) {
    if (!disks.groups.at(move.group).is_empty)
      return fmt::format("moving slots of group {} would let groups survive the loss of more hosts",
                         move.group);
  }
  for (const Shift& shift : shifts_for(state, members, advice_tolerance)) {
    const Group& source = state.group(shift.source);
    const auto left = report.left_uneven.find(source.id);
    // Give no advice if the group's average object is too large to help, or if the last rebalance
    // found nothing to move and the group's size has not changed since.
    if (source.bytes() / source.writes() > shift.largest_object || shift.target == 0 ||
        (left != report.left_uneven.end() && left->second == source.bytes()))
      continue;
    if (disks.shares_nodes)
      return fmt::format("group {} is too large for --slot-size, and {} would move to other groups",
                         shift.source, format_bytes(shift.excess));
    return fmt::format("group {} is fuller than group {}, and {} would move between them",
                       shift.source, shift.target, format_bytes(shift.bytes));
  }
  const std::vector<SlotMove> moves = moves_to_even_out(disks, 2 * advice_tolerance, 1);
  if (moves.empty()) return "";
  return fmt::format("{} is much fuller than {}, and slots would move between them",
                     state.node(moves[0].from).name(), state.node(moves[0].to).name());
}

void Mover::describe(pb::Status& status) const {
  const Snapshot state = catalog_.state();
  if (state->cluster.recovering()) return;
  const MembershipView members = membership_.view();
  Report report = report_.copy();
  const auto add = [&](uint32_t id, const std::string& text) {
    const std::string& blocker = report.blockers[id];
    status.set_activity(fmt::format("{}{}{}{}{}", status.activity(),
                                    status.activity().empty() ? "" : ". ", text,
                                    blocker.empty() ? "" : "; blocked: ", blocker));
  };
  for (const pb::Status::Group& group : status.groups()) {
    if (group.draining())
      add(group.id(), fmt::format("draining group {}, which has {} ({}) left to move", group.id(),
                                  counted(group.objects(), "object"), format_bytes(group.bytes())));
  }
  if (status.rebalancing()) {
    uint64_t bytes = 0;
    for (const Shift& shift : shifts_for(*state, members, tolerance)) bytes += shift.excess;
    add(whole_cluster,
        bytes == 0 ? "rebalancing"
                   : fmt::format("rebalancing, with about {} left to move", format_bytes(bytes)));
  } else if (std::ranges::none_of(status.groups(), &pb::Status::Group::draining)) {
    if (const std::string reason = advice(*state, members, report); !reason.empty())
      status.set_advice("mendcast rebalance would help: " + reason);
  }
}

}  // namespace mendcast::controller
