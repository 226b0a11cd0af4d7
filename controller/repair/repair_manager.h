// Runs a repair worker for each group on its own thread, so that groups repair independently and in
// parallel.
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

  /// Starts a worker for each group that has none. Call it repeatedly, from a single thread. The
  /// workers are stopped when this object is destroyed.
  void start_workers();

  /// Makes every group replace the nodes that are down or unhealthy now, without waiting for the
  /// usual trigger. Thread-safe.
  Result<pb::Notes> repair_at_once();

  /// Returns true if any group is rebuilding shards. Thread-safe.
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
  // The workers, by group. They use the other members, so they must be declared last.
  std::map<uint32_t, std::jthread> workers_;
};

}  // namespace mendcast::controller
