// Runs each group's repair scheduler on a worker thread of its own, so that groups repair
// independently and in parallel.
#pragma once

#include <thread>

#include "controller/repair/activity.h"
#include "controller/repair/services.h"
#include "controller/repair/turns.h"

namespace mendcast::controller {

class RepairManager {
 public:
  explicit RepairManager(const RepairServices& services) : services_(services) {}

  /// Starts a worker for each group that has none, and wakes the workers that may have new work.
  /// Call it repeatedly, from a single thread. The workers are stopped when this object is
  /// destroyed.
  void tend_workers(const MembershipView& members);

  /// Makes every group replace the nodes that are down or unhealthy now, without waiting for the
  /// usual trigger. Thread-safe.
  Result<pb::Notes> repair_at_once();

  /// Returns true if any group is rebuilding shards. Thread-safe.
  bool is_busy() const;
  const Activities& activities() const { return activities_; }

 private:
  struct Worker {
    io::Event has_changed;
    std::jthread thread;
  };

  const RepairServices services_;
  Activities activities_;
  Turns turns_;
  Snapshot seen_state_ = std::make_shared<State>();
  MembershipView seen_members_;
  // The workers, by group. They use the other members, so they must be declared last.
  std::map<uint32_t, Worker> workers_;
};

}  // namespace mendcast::controller
