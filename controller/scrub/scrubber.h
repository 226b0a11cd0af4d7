// Looks for corrupt and missing shards in three ways: with a rate-limited background scrub, with a
// full-speed scrub on request, and by checking the shards that clients report as bad.
#pragma once

#include <deque>

#include "controller/members/ledger_replicator.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

struct ScrubSettings {
  std::optional<Duration> interval = 7 * 24h;
  uint64_t bytes_per_second = 16 * MiB;  ///< The background scrub's rate on each node.
};

class Scrubber {
 public:
  Scrubber(Catalog& catalog, const Membership& membership, const LedgerReplicator& replicator,
           ShardChecker& checker, ScrubSettings settings)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        checker_(checker),
        settings_(settings) {}

  /// Checks every shard on every healthy node. Calls `report` with the running totals after each
  /// page, and a final time with `finished` set.
  Result<> scrub_all(std::stop_token stop,
                     const std::function<Result<>(const pb::ScrubReport&)>& report);

  /// Deletes the orphan shards on every healthy node. Fails unless all holders of every group are
  /// healthy, because an absent node may know of the writes that the shards belong to.
  Result<pb::Notes> delete_orphans(std::stop_token stop);

  /// Queues a shard that a client could not read, for `check_suspects` to verify. Thread-safe.
  void suspect(const pb::BadShardReport& reported);

  /// Verifies the queued shards. Call it repeatedly, from a single thread.
  Result<> check_suspects(std::stop_token stop);
  /// Starts the background scrub if it is due, or resumes it from the position saved in the
  /// catalog. Call it repeatedly, from a single thread.
  Result<> continue_background_scrub(std::stop_token stop);

 private:
  /// Checks one page of writes after the cursor `after`, which is a group number followed by a
  /// write id. Returns the cursor for the next page, or an empty string at the end.
  Result<std::string> scrub_page(const std::string& after, uint64_t bytes_per_second,
                                 pb::ScrubReport& totals, std::stop_token stop);

  uint64_t count_orphans(std::stop_token stop);

  Catalog& catalog_;
  const Membership& membership_;
  const LedgerReplicator& replicator_;
  ShardChecker& checker_;
  const ScrubSettings settings_;
  Guarded<std::deque<pb::BadShardReport>> suspects_;
};

}  // namespace mendcast::controller
