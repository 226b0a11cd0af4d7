// Gives each group a worker on a thread of its own: groups repair independently and at once.
#pragma once

#include <thread>

#include "controller/members/slot_assigner.h"
#include "controller/repair/activity.h"
#include "controller/repair/settings.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

class RepairManager {
 public:
  RepairManager(Catalog& catalog, Membership& membership, LedgerReplicator& replicator,
                NodeClient& nodes, SlotAssigner& assigner, ShardChecker& checker,
                const RepairSettings& settings)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        nodes_(nodes),
        assigner_(assigner),
        checker_(checker),
        settings_(settings) {}

  /// For one thread to call again and again. The workers run until this is destroyed.
  void start_workers();

  /// Has every group repair the nodes that are down now, without waiting for its trigger. Any
  /// thread may call.
  Result<pb::Notes> repair_at_once();

  /// Whether any group is rebuilding shards. Any thread may call.
  bool is_busy() const;
  const Activities& activities() const { return activities_; }

 private:
  void work_on(uint32_t group, std::stop_token stop);

  Catalog& catalog_;
  Membership& membership_;
  LedgerReplicator& replicator_;
  NodeClient& nodes_;
  SlotAssigner& assigner_;
  ShardChecker& checker_;
  const RepairSettings& settings_;
  Activities activities_;
  std::atomic<int> running_batches_ = 0;
  std::map<uint32_t, std::jthread> workers_;  // by group; last, as they use the rest
};

}  // namespace mendcast::controller
