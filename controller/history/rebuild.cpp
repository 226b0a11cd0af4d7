#include "controller/history/rebuild.h"

#include <algorithm>

#include "controller/catalog/settings.h"
#include "controller/history/name_resolution.h"
#include "controller/history/protocol_changes.h"

namespace mendcast::controller {
namespace {

// Creates a record for a node that has not joined yet. `name` may be empty, or already taken.
void add_absent_node(Transaction& change, const Id& node, const std::string& name) {
  if (change.state().nodes.contains(node)) return;
  pb::NodeRecord absent;
  absent.set_id(node);
  const bool is_usable = !name.empty() && !change.state().node_named(name);
  absent.set_name(is_usable ? name : "absent~" + to_hex(node).substr(0, 4));
  change.set_node(absent);
}

// Completes the record of a group whose replicas have been merged, and creates records for the
// nodes in its layout that have not joined.
Result<> finish_group(Transaction& change, const RecoveryPlan& plan, uint32_t id) {
  TRY(change.reload_layout(id));
  pb::GroupRecord& record = change.edit_group(id);
  // `recovered_term` lets replication continue from a replica's own cursor. That is valid only if
  // the recovery has appended no entries of its own, so the ledger still ends where a replica does.
  if (std::ranges::none_of(record.merged(),
                           [&](const auto& term) { return term.second == record.sequence(); }))
    record.clear_recovered_term();
  record.set_recovered_through(record.sequence());
  record.set_last_removal(record.sequence());  // Any recovered entry may be a delete.
  // A closed group stays closed. A retired group is in the plan only if a returning node has
  // changes that its drain missed, so it is closed too, and is drained again.
  if (std::ranges::count(plan.newest.closed_groups(), id) > 0 ||
      plan.newest.left_out().retired().contains(id)) {
    record.set_draining(true);
    record.set_closed(true);
  }
  if (record.forming()) record.set_listed_at(change.state().cluster.sequence() + 1);
  const pb::Layout& layout = change.state().group(id).layout;
  for (const pb::Slot& slot : layout.slots())
    add_absent_node(change, slot.node(), slot.node_name());
  for (const Id& node : layout.followers()) add_absent_node(change, node, "");
  return {};
}

// Restores the cluster-wide fields from the newest cursor, and clears the recovery mark.
Result<> finish_recovery(Transaction& change, const RecoveryPlan& plan) {
  pb::ClusterRecord& cluster = change.edit_cluster();
  cluster.set_id(plan.cluster);
  cluster.set_recovering(false);
  cluster.set_settled_epoch(plan.newest.settled_epoch());
  cluster.set_forced_epoch(plan.newest.forced_epoch());
  cluster.set_last_group(std::max(plan.ledgers.rbegin()->first, plan.newest.last_group()));
  cluster.set_rebalancing(plan.newest.rebalancing());
  *cluster.mutable_retired_groups() = plan.newest.retired_groups();
  edit_left_out(change, [&](LeftOut& left_out) { left_out = plan.left_out; });
  for (const auto& [node, name] : plan.left_out.nodes) add_absent_node(change, node, name);
  // Keep the records of the retired groups that this recovery has not brought back.
  for (const auto& [id, known] : plan.newest.left_out().retired()) {
    if (change.state().has_left_out() && !plan.ledgers.contains(id))
      (*cluster.mutable_left_out()->mutable_retired())[id] = known;
  }
  for (const auto& [id, ledger] : plan.ledgers) {
    cluster.mutable_retired_groups()->erase(id);
    TRY(finish_group(change, plan, id));
  }
  // The oldest group's code is the default for new groups.
  *cluster.mutable_code() = change.state().groups.begin()->second.layout.code();
  // Ledgers of format 1 do not list the groups, so a recovery from them may have missed a whole
  // group. It is therefore recorded as forced too.
  if (!plan.shortfalls.empty() || plan.newest.groups().empty()) record_forced_start(change);
  return {};
}

}  // namespace

Result<std::vector<std::string>> rebuild(Catalog& catalog, const RecoveryPlan& plan,
                                         const LedgerSource& read) {
  TRY(merge_ledgers(catalog, plan, read));
  std::vector<std::string> dropped = TRY(resolve_names(catalog, plan));
  TRY(catalog.index_uploads());
  TRY(catalog.recount_usage());
  TRY(index_settings(catalog));
  TRY(catalog.update([&](Transaction& change) { return finish_recovery(change, plan); }));
  return dropped;
}

}  // namespace mendcast::controller
