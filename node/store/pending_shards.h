// Manages the directory of pending shards. The pending shard of a multi-stripe put is named after
// its write id and survives a restart of the node, so that the writer can resume the put.
#pragma once

#include <set>

#include "common/base/guarded.h"
#include "common/base/limits.h"
#include "node/store/partial_shards.h"

namespace mendcast::node {

/// Thread-safe.
class PendingShards {
 public:
  explicit PendingShards(std::string folder) : folder_(std::move(folder)) {}

  /// Call at start-up. Deletes leftover files, except the shards that puts and repairs can resume.
  Result<> recover();

  /// Returns a permit for one multi-stripe put. Destroying the permit releases it. Permits are
  /// limited, so that slow puts cannot use up all of the node's connections.
  Result<std::shared_ptr<void>> acquire_long_put_permit() const;
  /// Returns a new pending shard that cannot be resumed.
  std::unique_ptr<PendingShard> create();
  /// Opens the resumable pending shard of `write`, reusing the file from before a restart if there
  /// is one. Fails if another connection has it open.
  Result<std::unique_ptr<PendingShard>> open_for(const Id& write);
  std::string path_for(const Id& write) const;
  PartialShards& partial_shards() { return partial_shards_; }

  /// Deletes the pending shard that was kept across a restart for `write`, if any. Call it when the
  /// put has ended.
  void discard(const Id& write);
  /// Deletes the pending shards that no writer has resumed within limits::pending_shard_expiry of
  /// start-up, and the partial shards that have expired.
  void expire();

  /// Returns the total size of the rows in all open pending shards.
  uint64_t bytes() const { return bytes_; }

 private:
  bool take_kept(const Id& write);

  const std::string folder_;
  const Time started_at_ = Clock::now();
  // Each permit is a copy of this pointer, so its use count tracks the permits.
  const std::shared_ptr<void> permit_ = std::make_shared<char>();
  /// The writes whose pending shards were found at start-up, and have not been resumed.
  Guarded<std::set<Id>> kept_;
  std::atomic<uint64_t> bytes_ = 0;
  PartialShards partial_shards_{folder_, bytes_};
};

}  // namespace mendcast::node
