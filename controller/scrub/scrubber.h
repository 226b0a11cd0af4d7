// Looks for rot: all the time at a gentle pace, at full speed when asked, and where a collector
// has met a bad shard.
#pragma once

#include <deque>

#include "controller/members/ledger_replicator.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

struct ScrubSettings {
  std::optional<Duration> interval = 7 * 24h;
  uint64_t bytes_per_second = 16 * MiB;  ///< For each node.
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

  /// Checks every shard on every live node. `report` gets the tally after each page, and last
  /// with `finished` set.
  Result<> scrub_all(std::stop_token stop,
                     const std::function<Result<>(const pb::ScrubReport&)>& report);

  /// Asks every live node. Each group must have all its nodes, since one that is missing may know
  /// of the shards' writes.
  Result<pb::Notes> delete_orphans(std::stop_token stop);

  void suspect(const pb::Suspicion& suspicion);

  /// Each of these is for one thread to call again and again.
  Result<> check_suspects(std::stop_token stop);
  Result<> continue_background(std::stop_token stop);

 private:
  /// Checks the writes that follow `after`, a group's number and a write's id. Gives the place to
  /// go on from, or an empty one at the end.
  Result<std::string> scrub_page(const std::string& after, uint64_t bytes_per_second,
                                 pb::ScrubReport& tally, std::stop_token stop);

  uint64_t count_orphans(std::stop_token stop);

  Catalog& catalog_;
  const Membership& membership_;
  const LedgerReplicator& replicator_;
  ShardChecker& checker_;
  const ScrubSettings settings_;
  Guarded<std::deque<pb::Suspicion>> suspects_;
};

}  // namespace mendcast::controller
