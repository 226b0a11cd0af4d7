// Decides when one group's audits, rounds, backfills and drains are due, runs them, and retries
// them after a failure.
#pragma once

#include "controller/repair/round_driver.h"

namespace mendcast::controller {

class GroupWorker {
 public:
  GroupWorker(Catalog& catalog, Membership& membership, LedgerReplicator& replicator,
              NodeClient& nodes, ShardChecker& checker, RoundDriver& rounds, ShardFiller& filler,
              Guarded<Activity>& activity, const RepairSettings& settings, uint32_t group,
              std::stop_token stop)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        nodes_(nodes),
        checker_(checker),
        rounds_(rounds),
        filler_(filler),
        activity_(activity),
        settings_(settings),
        group_(group),
        stop_(std::move(stop)) {}

  /// Runs until a stop is requested or the group is retired.
  void run();

 private:
  void clean_up(const Group& retired);
  void audit_for_reads(const Group& group, const MembershipView& members);
  Result<> do_due_work(const Group& group, const MembershipView& members);
  Result<> audit_newly_joined(const Group& group, const MembershipView& members);
  bool is_audited(const Id& node, const MembershipView& members);
  bool is_asked_to_repair();
  std::vector<int> due_slots();
  Result<> repair_if_due();

  Catalog& catalog_;
  Membership& membership_;
  LedgerReplicator& replicator_;
  NodeClient& nodes_;
  ShardChecker& checker_;
  RoundDriver& rounds_;
  ShardFiller& filler_;
  Guarded<Activity>& activity_;
  const RepairSettings& settings_;
  const uint32_t group_;
  const std::stop_token stop_;
  std::map<Id, uint64_t> audited_for_reads_;  // the audited session, by node
  std::optional<Time> short_of_helpers_at_;
  bool awaits_ledger_ = false;  // a node cannot be audited until its ledger replica catches up
};

}  // namespace mendcast::controller
