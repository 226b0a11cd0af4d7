// The folder of shards that are being written. The draft of a put that spans stripes is named after
// its write and outlasts a restart, so that the writer can go on with it.
#pragma once

#include <set>

#include "common/base/guarded.h"
#include "common/base/limits.h"
#include "node/store/pending_shard.h"

namespace mendcast::node {

/// Any thread may call.
class PendingShards {
 public:
  explicit PendingShards(std::string folder) : folder_(std::move(folder)) {}

  /// At a start: removes what was left, but for the drafts of puts.
  Result<> sort_out();

  /// Leave for a put that spans stripes, while the result lives. Slow ones must not take all the
  /// connections.
  Result<std::shared_ptr<void>> admit_long_put() const;
  std::unique_ptr<PendingShard> create();
  /// Takes over the one that was kept for `write`, if there is one.
  Result<std::unique_ptr<PendingShard>> open_for(const Id& write);
  std::string path_for(const Id& write) const;

  /// The put has ended, so a draft that was kept for it is removed.
  void discard(const Id& write);
  /// Removes those that no writer has come back for in a long time.
  void expire();

  /// Of rows, in the drafts that are open.
  uint64_t bytes() const { return bytes_; }

 private:
  bool take_kept(const Id& write);

  const std::string folder_;
  const Time began_ = Clock::now();
  const std::shared_ptr<void> admission_ = std::make_shared<char>();  // its copies are counted
  Guarded<std::set<Id>> kept_;
  std::atomic<uint64_t> bytes_ = 0;
};

}  // namespace mendcast::node
