// Has nodes check shards, and brings the catalog in line with what they find. The group's worker
// then rebuilds whatever is marked as damaged or has lost its holding.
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

/// Any thread may call.
class ShardChecker {
 public:
  ShardChecker(Catalog& catalog, NodeClient& nodes) : catalog_(catalog), nodes_(nodes) {}

  /// Checks every row of `shard_location`'s shards of `writes`, at no more than `bytes_per_second`
  /// unless that is 0.
  Result<CheckResult> check(uint32_t group, const ShardLocation& shard_location,
                            const std::vector<Id>& writes, uint64_t bytes_per_second,
                            std::stop_token stop);

  /// As `find_orphans`, and remembers how many are left.
  Result<uint64_t> check_orphans(uint32_t group, const Id& node, OrphanAction action,
                                 std::stop_token stop);
  void note_no_orphans(uint32_t group, const Id& node);
  uint64_t orphans_on(const Id& node) const;

  /// Keeps findings that nobody asked for, for the next `mendcast scrub` to show.
  void keep_for_report(const Findings& findings);
  Findings take_unreported();

  /// Since the controller started, however they came to be checked.
  uint64_t shards_checked() const { return shards_checked_; }
  uint64_t shards_found_bad() const { return shards_found_bad_; }

 private:
  /// Records that the holding's shards of these writes are as the verdicts say. Gives the bad ones.
  Result<Findings> record_verdicts(uint32_t group, const ShardLocation& shard_location,
                                   const std::map<Id, pb::Verified::Verdict>& verdicts);

  Catalog& catalog_;
  NodeClient& nodes_;
  std::atomic<uint64_t> shards_checked_ = 0;
  std::atomic<uint64_t> shards_found_bad_ = 0;
  Guarded<Findings> unreported_;
  mutable Guarded<std::map<Id, std::map<uint32_t, uint64_t>>> orphans_;  // by node and group
};

}  // namespace mendcast::controller
