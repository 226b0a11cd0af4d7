// The cluster at a glance. Its cost does not depend on the number of objects.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/repair/activity.h"
#include "controller/repair/settings.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

/// Any thread may call.
class StatusReporter {
 public:
  StatusReporter(const Catalog& catalog, const Membership& membership,
                 const LedgerReplicator& replicator, const ShardChecker& checker,
                 const Activities& activities, const RepairSettings& settings)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        checker_(checker),
        activities_(activities),
        settings_(settings) {}

  /// `no_puts` is the controller's own reason for refusing them, if it has one.
  Result<pb::Status> status(const std::string& no_puts) const;
  /// Oldest first, the running ones as they stand.
  Result<pb::Rounds> rounds() const;

 private:
  const Catalog& catalog_;
  const Membership& membership_;
  const LedgerReplicator& replicator_;
  const ShardChecker& checker_;
  const Activities& activities_;
  const RepairSettings& settings_;
};

}  // namespace mendcast::controller
