// Looks for corrupt and missing shards on request: with a full-speed scrub, and by checking the
// shards that clients report as bad.
#pragma once

#include <deque>

#include "controller/members/ledger_replicator.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

class Scrubber {
 public:
  Scrubber(Catalog& catalog, const Membership& membership, const LedgerReplicator& replicator,
           ShardChecker& checker)
      : catalog_(catalog), membership_(membership), replicator_(replicator), checker_(checker) {}

  /// Checks every shard on every healthy node. Calls `report` with the running totals every
  /// so often, and a final time with `finished` set.
  Result<> scrub_all(std::stop_token stop,
                     const std::function<Result<>(const pb::ScrubReport&)>& report);

  /// Deletes the orphan shards on every healthy node. Fails unless all holders of every group are
  /// healthy, because an absent node may know of the writes that the shards belong to.
  Result<pb::Notes> delete_orphans(std::stop_token stop);

  /// Queues a shard that a client could not read, for `check_suspects` to verify. Thread-safe.
  void suspect(const pb::BadShardReport& reported);

  /// Verifies the queued shards. Call it repeatedly, from a single thread.
  Result<> check_suspects(std::stop_token stop);

 private:
  Catalog& catalog_;
  const Membership& membership_;
  const LedgerReplicator& replicator_;
  ShardChecker& checker_;

  Guarded<std::deque<pb::BadShardReport>> suspects_;
};

}  // namespace mendcast::controller
