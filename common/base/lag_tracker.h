// Finds the stragglers of a transfer that involves several nodes.
//
// Waiting for a node does not prove that it is slow. On a shared medium, or behind the caller's own
// slow link, some node is always last. So a node is charged only for the time in which it held up
// others that were idle, and is credited with the time in which they were busy.
#pragma once

#include <span>
#include <vector>

#include "common/base/limits.h"

namespace mendcast {

/// In a repair, a put or a get, a straggler is this many times slower than is typical. Doing
/// without a node is expensive: the other helpers send several times as much, or a backfill reads a
/// whole object.
inline constexpr int straggler_factor = 8;

/// It does no I/O and reads no clock. Nodes are identified by index.
class LagTracker {
 public:
  struct Sample {
    uint64_t progress =
        0;  ///< Any counter that changes when the node sends or acknowledges something.
    bool is_awaited = false;
  };

  /// A node becomes a straggler once it lags by `grace`, or has held up the others for `max_stall`
  /// without any progress.
  LagTracker(size_t nodes, Duration grace, Duration max_stall, Time now);
  void set_grace(size_t node, Duration grace) { nodes_[node].grace = grace; }

  /// Reports that the transfer has advanced by `bytes` for each node, and a new wait may begin.
  void advance(uint64_t bytes, Time now);
  /// Returns when `record` should be called next. The intervals grow during a wait.
  Time next_sample_time() const { return sampled_at_ + interval_; }
  bool has_progressed(size_t node, const Sample& sample) const {
    return sample.progress != nodes_[node].progress;
  }
  /// Records one sample for each node. `allowance` is the further delay that the network may cause.
  /// Returns the time that the samples cover.
  Duration record(std::span<const Sample> samples, bool are_others_idle, Duration allowance,
                  Time now);
  /// Forgets what a node has been charged, when it gets another chance.
  void forgive(size_t node);

  bool is_straggler(size_t node) const { return nodes_[node].is_straggler; }
  /// Returns the time that the node has been charged, minus its credit.
  Duration lag_of(size_t node) const { return nodes_[node].lag; }
  /// Returns for how long the node has held up the others since it last made progress.
  Duration stall_of(size_t node) const { return nodes_[node].stall; }

 private:
  struct Node {
    Duration grace;
    Duration lag{};
    Duration stall{};
    uint64_t progress = 0;
    bool is_straggler = false;
  };

  void credit(Duration busy_time);

  std::vector<Node> nodes_;
  Duration max_stall_;
  Time sampled_at_;
  Duration interval_;
};

}  // namespace mendcast
