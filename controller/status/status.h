// Builds the reports behind `mendcast status` and `mendcast rounds`. Their cost does not depend on
// the number of objects.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/repair/activity.h"
#include "controller/repair/settings.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

/// Thread-safe.
class StatusReporter {
 public:
  StatusReporter(const Catalog& catalog, const Membership& membership,
                 const LedgerReplicator& replicator, const ShardChecker& checker,
                 const Activities& activities, const Guarded<RepairSettings>& settings)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        checker_(checker),
        activities_(activities),
        settings_(settings) {}

  /// Returns the cluster's status. `why_no_puts` says why the controller itself is refusing puts,
  /// such as a full disk. Pass an empty string if it accepts them.
  Result<pb::Status> status(const std::string& why_no_puts) const;
  /// Returns the repair rounds, oldest first. Running rounds show their current progress.
  Result<pb::Rounds> rounds() const;

 private:
  const Catalog& catalog_;
  const Membership& membership_;
  const LedgerReplicator& replicator_;
  const ShardChecker& checker_;
  const Activities& activities_;
  const Guarded<RepairSettings>& settings_;
};

}  // namespace mendcast::controller
