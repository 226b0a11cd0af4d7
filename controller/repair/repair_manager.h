// Runs each group's repair scheduler on a worker thread of its own, so that groups repair
// independently and in parallel.
#pragma once

#include <thread>

#include "controller/repair/activity.h"
#include "controller/repair/services.h"

namespace mendcast::controller {

class RepairManager {
 public:
  explicit RepairManager(const RepairServices& services) : services_(services) {}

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
  const RepairServices services_;
  Activities activities_;
  // The workers, by group. They use the other members, so they must be declared last.
  std::map<uint32_t, std::jthread> workers_;
};

}  // namespace mendcast::controller
