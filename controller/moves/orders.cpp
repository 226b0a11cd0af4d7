#include "controller/moves/orders.h"

#include "common/base/units.h"
#include "common/base/version.h"
#include "controller/members/reply.h"
#include "controller/moves/balance.h"

namespace mendcast::controller {
namespace {

Result<> check_upgraded(const State& state, const MembershipView& members) {
  for (const auto& [node, record] : state.nodes) {
    if (members.is_up(node) && record.protocol() < protocol::epochs)
      return fail(ErrorKind::conflict, "{} runs an older release; upgrade every node first",
                  record.name());
  }
  return {};
}

Result<std::string> order_drain(Transaction& change, const MembershipView& members,
                                const pb::MoveRequest& order) {
  const State& state = change.state();
  const uint32_t id = order.drain_group();
  const bool is_retired = state.cluster.retired_groups().contains(id);
  if (!is_retired && !state.groups.contains(id))
    return fail(ErrorKind::not_found, "there is no group {}; mendcast status lists them", id);
  if (is_retired || state.group(id).record.closed()) {
    if (!order.cancel()) return fmt::format("group {} has nothing left to move", id);
    return fail(
        ErrorKind::conflict,
        "group {} is empty and permanently closed; once its nodes are spares, mendcast group add "
        "can form another",
        id);
  }
  const bool was_draining = state.group(id).record.draining();
  if (order.cancel() && !was_draining) return fmt::format("group {} is not being drained", id);
  change.edit_group(id).set_draining(!order.cancel());
  change.touch(id);
  if (order.cancel())
    return fmt::format(
        "the drain of group {} is cancelled; objects that have already moved stay in their new "
        "groups",
        id);
  if (!was_draining) TRY(check_space_to_drain(state, members));
  return fmt::format("group {} is moving {} to the other groups", id,
                     format_bytes(state.group(id).bytes()));
}

std::string order_rebalance(Transaction& change, bool cancel) {
  if (cancel && !change.state().cluster.rebalancing()) return "no rebalance is under way";
  set_rebalancing(change, !cancel);
  return cancel ? "the rebalance is cancelled; objects that have already moved stay in their new "
                  "groups"
                : "rebalancing";
}

}  // namespace

void set_rebalancing(Transaction& change, bool is_on) {
  change.edit_cluster().set_rebalancing(is_on);
  change.touch_all();
}

Result<pb::Notes> order_move(Catalog& catalog, const Membership& membership,
                             const LedgerReplicator& replicator, const pb::MoveRequest& order) {
  std::string done;
  uint64_t sequence = 0;
  TRY(catalog.update([&](Transaction& change) -> Result<> {
    const MembershipView members = membership.view();
    if (change.state().groups.empty())
      return fail(ErrorKind::conflict, "there is no group yet; start more nodes");
    if (!order.cancel()) TRY(check_upgraded(change.state(), members));
    sequence = change.next_sequence();
    done = order.drain_group() == 0 ? order_rebalance(change, order.cancel())
                                    : TRY(order_drain(change, members, order));
    return {};
  }));
  pb::Notes notes = log_and_reply(done);
  const Snapshot state = catalog.state();
  const uint32_t ledger_group =
      order.drain_group() == 0 ? state->groups.begin()->first : order.drain_group();
  if (state->groups.contains(ledger_group) &&
      !replicator.await_durable(ledger_group,
                                std::min(sequence, state->group(ledger_group).record.sequence()),
                                limits::ledger_timeout))
    notes.add_lines(
        "too few nodes have recorded this command; repeat it if the controller is restarted with "
        "--recover");
  return notes;
}

}  // namespace mendcast::controller
