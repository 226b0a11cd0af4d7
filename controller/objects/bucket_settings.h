// Changes the settings of buckets, and keeps their copies in the ledgers in order.
#pragma once

#include "controller/catalog/settings.h"
#include "controller/objects/superseded.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Changes one setting. The ledger of `group` is sure to record the change.
Result<> change_setting(Transaction& change, const pb::ConfigureBucket& request, uint32_t group);

/// Carries out `change_setting`, and returns once every writable group has made the change durable.
Result<> configure_bucket(Catalog& catalog, const Membership& membership,
                          const LedgerReplicator& replicator, const pb::ConfigureBucket& request);

/// Calls `tidy_settings` whenever the open groups change, and once an hour. Not thread-safe.
class SettingsKeeper {
 public:
  SettingsKeeper(Catalog& catalog, IsDurable is_durable)
      : catalog_(catalog), is_durable_(std::move(is_durable)) {}

  /// Call this periodically. `elapsed` is the time since the last call.
  Result<> sweep(Duration elapsed);

 private:
  Catalog& catalog_;
  const IsDurable is_durable_;
  std::map<uint32_t, bool> groups_;  // Whether each group was open at the last sweep.
  Duration since_sweep_{};
};

}  // namespace mendcast::controller
