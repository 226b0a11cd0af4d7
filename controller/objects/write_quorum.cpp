#include "controller/objects/write_quorum.h"

namespace mendcast::controller {
namespace {

// How long to wait for the remaining healthy holders once the quorum is reached. This lets a read
// that bypasses the controller find a new object on whichever nodes it asks.
constexpr Duration straggler_time = 50ms;

}  // namespace

Result<> check_writable(const LedgerReplicator& replicator, const Group& group,
                        const MembershipView& members) {
  const int up = members.count_up(group.holders());
  if (up < group.code.write_quorum()) {
    return fail(
        ErrorKind::unavailable,
        "{} of group {}'s {} nodes are up, and a write needs {}; start the others, or add spares",
        up, group.id, group.code.n, group.code.write_quorum());
  }
  if (const int healthy = members.count_healthy(group.holders());
      healthy < group.code.write_quorum()) {
    return fail(ErrorKind::unavailable,
                "{} of group {}'s {} nodes are healthy, and a write needs {}; mendcast status "
                "shows what is wrong with the others",
                healthy, group.id, group.code.n, group.code.write_quorum());
  }
  if (std::string reason = replicator.why_no_writes(group); !reason.empty())
    return Error{ErrorKind::unavailable, std::move(reason)};
  return {};
}

Result<> await_ledger(const LedgerReplicator& replicator, const Membership& membership,
                      const Group& group) {
  const std::vector<Id> holders = group.holders();
  const uint64_t sequence = group.record.sequence();
  const int needed = group.code.write_quorum();
  if (!replicator.await_durable(group.id, sequence, limits::ledger_timeout)) {
    if (replicator.count(group.id, sequence, holders) >= needed) {
      return fail(ErrorKind::unavailable,
                  "too few of group {}'s former nodes have recorded its new membership; see "
                  "mendcast status. The change may still take effect",
                  group.id);
    }
    return fail(ErrorKind::unavailable,
                "{} nodes have recorded the change, and {} are needed; it may still take effect",
                replicator.count(group.id, sequence, holders), needed);
  }
  replicator.await(group.id, sequence, holders, membership.view().count_healthy(holders),
                   straggler_time);
  return {};
}

Result<> await_write(Catalog& catalog, const LedgerReplicator& replicator,
                     const Membership& membership, const pb::AwaitWrite& request) {
  // A lookup can see a commit before State does. The transaction waits for State to catch up.
  TRY(catalog.update([&](Transaction& change) -> Result<> {
    if (change.state().groups.contains(request.group()) &&
        TRY(load_write(change, keys::write(request.group(), request.write()))))
      return {};
    return fail(ErrorKind::conflict, "the object has just been overwritten or removed; try again");
  }));
  return await_ledger(replicator, membership, catalog.state()->group(request.group()));
}

Result<uint32_t> choose_ledger(const LedgerReplicator& replicator, const State& state,
                               const MembershipView& members) {
  Result<> writable =
      fail(ErrorKind::unavailable, "the cluster has no group yet; start more nodes");
  for (const bool is_draining : {false, true}) {
    for (const auto& [id, group] : state.groups) {
      if (group.record.draining() != is_draining || group.record.closed()) continue;
      writable = check_writable(replicator, group, members);
      if (writable) return id;
    }
  }
  return writable.error();
}

}  // namespace mendcast::controller
