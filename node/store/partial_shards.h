// Keeps the shards that repair jobs have partly rebuilt, so that a later job sends only the stripes
// that are still missing. They survive a restart of the node.
#pragma once

#include <map>

#include "common/base/guarded.h"
#include "node/store/pending_shard.h"

namespace mendcast::node {

/// A pending shard, of which the first `stripes` stripes are valid.
struct PartialShard {
  std::unique_ptr<PendingShard> shard;
  uint64_t stripes = 0;
};

/// Thread-safe.
class PartialShards {
 public:
  /// The files in `folder` whose names begin with this belong to this class.
  static constexpr std::string_view prefix = "repair-";

  /// The shards add their size to `total_bytes`, which must outlive this object.
  PartialShards(std::string folder, std::atomic<uint64_t>& total_bytes)
      : folder_(std::move(folder)), total_bytes_(total_bytes) {}

  /// Adopts a file that was found at start-up.
  Result<> recover(std::string_view name);

  /// Returns true if there is a partial shard of `write` for `slot_generation`.
  bool has(const pb::SlotGeneration& slot_generation, const Id& write);
  /// Hands out the partial shard that `descriptor` describes, or a new one. Rows from before a
  /// restart are verified first, because a power loss may have left garbage at the end.
  Result<PartialShard> take(const pb::ShardDescriptor& descriptor);
  /// Takes back an unfinished shard. One that is not given back is deleted when it is destroyed.
  void give_back(PartialShard partial);

  /// Deletes the partial shards of `write`.
  void discard(const Id& write);
  /// Deletes the shards that no job has continued for limits::partial_shard_expiry.
  void expire();

 private:
  struct Kept {
    PartialShard partial;
    bool is_verified = false;
    Time since = Clock::now();
  };
  using ByPath = std::map<std::string, Kept>;

  std::string path_for(const pb::SlotGeneration& slot_generation, const Id& write) const;
  void discard_if(const std::function<bool(const std::string& path, const Kept&)>& is_unwanted);

  const std::string folder_;
  std::atomic<uint64_t>& total_bytes_;
  Guarded<ByPath> kept_;
};

}  // namespace mendcast::node
