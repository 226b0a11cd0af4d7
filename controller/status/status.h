// The cluster at a glance. Its cost does not depend on the number of objects.
#pragma once

#include "controller/members/safe_mode.h"
#include "controller/repair/activity.h"
#include "controller/repair/settings.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

/// Any thread may call.
class StatusReporter {
 public:
  StatusReporter(const Catalog& catalog, const Membership& membership, const SafeMode& safe_mode,
                 const ShardChecker& checker, const Activities& activities,
                 const RepairSettings& settings)
      : catalog_(catalog),
        membership_(membership),
        safe_mode_(safe_mode),
        checker_(checker),
        activities_(activities),
        settings_(settings) {}

  Result<pb::Status> status() const;
  /// Oldest first, the running ones as they stand.
  Result<pb::Rounds> rounds() const;

 private:
  const Catalog& catalog_;
  const Membership& membership_;
  const SafeMode& safe_mode_;
  const ShardChecker& checker_;
  const Activities& activities_;
  const RepairSettings& settings_;
};

}  // namespace mendcast::controller
