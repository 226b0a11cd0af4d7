// Has nodes check shards, and brings the catalog in line with what they find. The group's worker
// then rebuilds whatever is marked as damaged or has lost its holding.
#pragma once

#include "controller/context.h"

namespace mendcast::controller {

struct Inspection {
  uint64_t shards = 0;
  uint64_t bytes = 0;
  std::vector<pb::ScrubReport::Finding> findings;
};

/// Checks every row of `holding`'s shards of `writes`, at no more than `bytes_per_second` unless
/// that is 0.
Result<Inspection> inspect(Context& context, uint32_t group, const Holding& holding,
                           const std::vector<Id>& writes, uint64_t bytes_per_second,
                           std::stop_token stop);

/// Records that the holding's shards of these writes are as the verdicts say. Gives the bad ones.
Result<std::vector<pb::ScrubReport::Finding>> record_verdicts(
    Context& context, uint32_t group, const Holding& holding,
    const std::map<Id, pb::Verified::Verdict>& verdicts);

/// Keeps findings that nobody asked for, for the next `mendcast scrub` to show.
void keep_for_report(Context& context, const std::vector<pb::ScrubReport::Finding>& findings);

}  // namespace mendcast::controller
