// Asks nodes to verify their shards, and records the results in the catalog. The group's repair
// worker then rebuilds the shards that were found damaged or missing.
#pragma once

#include <atomic>

#include "common/base/guarded.h"
#include "controller/scrub/orphans.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

using Findings = std::vector<pb::ScrubReport::Finding>;

struct CheckResult {
  uint64_t shards = 0;
  uint64_t bytes = 0;
  Findings findings;
};

/// Thread-safe.
class ShardChecker {
 public:
  ShardChecker(Catalog& catalog, NodeClient& nodes) : catalog_(catalog), nodes_(nodes) {}

  /// Verifies every row of the shards of `writes` that are stored at `shard`. Reads at most
  /// `bytes_per_second`, where 0 means no limit.
  Result<CheckResult> check(uint32_t group, const ShardLocation& shard,
                            const std::vector<Id>& writes, uint64_t bytes_per_second,
                            std::stop_token stop);

  /// Calls `find_orphans`, and remembers how many orphans remain for `orphans_on` to report.
  Result<uint64_t> check_orphans(uint32_t group, const Id& node, OrphanAction action,
                                 std::stop_token stop);
  void note_no_orphans(uint32_t group, const Id& node);
  uint64_t orphans_on(const Id& node) const;

  /// Saves findings from background checks, so that the next `mendcast scrub` can show them.
  void keep_for_report(const Findings& findings);
  Findings take_unreported();

  /// These totals cover every kind of check since the controller started.
  uint64_t shards_checked() const { return shards_checked_; }
  uint64_t shards_found_bad() const { return shards_found_bad_; }

 private:
  /// Updates the catalog with the verdict on each write's shard, and returns the bad shards.
  Result<Findings> record_verdicts(uint32_t group, const ShardLocation& shard,
                                   const std::map<Id, pb::VerifyResponse::Verdict>& verdicts);

  Catalog& catalog_;
  NodeClient& nodes_;
  std::atomic<uint64_t> shards_checked_ = 0;
  std::atomic<uint64_t> shards_found_bad_ = 0;
  Guarded<Findings> unreported_;
  mutable Guarded<std::map<Id, std::map<uint32_t, uint64_t>>> orphans_;  // by node and group
};

}  // namespace mendcast::controller
