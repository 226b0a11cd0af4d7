// The periodic, rate-limited scrub. Every node has a schedule and a position of its own, which are
// saved in the catalog. A node that has been away therefore continues where it stopped.
#pragma once

#include "common/base/units.h"
#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

struct ScrubSettings {
  std::optional<Duration> interval = 7 * 24h;
  uint64_t bytes_per_second = 16 * MiB;  ///< The background scrub's rate on each node.
};

class BackgroundScrub {
 public:
  BackgroundScrub(Catalog& catalog, const Membership& membership,
                  const LedgerReplicator& replicator, ShardChecker& checker,
                  const Guarded<ScrubSettings>& settings)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        checker_(checker),
        settings_(settings) {}

  /// Scrubs the nodes that are due, all at once, and returns when none is. Call it repeatedly, from
  /// a single thread.
  Result<> run(std::stop_token stop);

  /// Returns how long ago the last complete pass ended, on the holder for which that is longest.
  /// Thread-safe.
  Duration age() const { return std::max<int64_t>(unix_milliseconds() - oldest_pass_ms_, 0) * 1ms; }

 private:
  struct Progress {
    pb::ScrubRecord record;
    Time retry_at;
  };

  Result<> load_records(const State& state);
  bool is_due(const Id& node) const;
  Result<> scrub(const Id& node, std::stop_token stop);
  Result<> save(const std::vector<Id>& nodes);

  Catalog& catalog_;
  const Membership& membership_;
  const LedgerReplicator& replicator_;
  ShardChecker& checker_;
  const Guarded<ScrubSettings>& settings_;
  std::map<Id, Progress> nodes_;
  std::atomic<int64_t> oldest_pass_ms_ = INT64_MAX;
};

}  // namespace mendcast::controller
