// Removes the records that are no longer needed: old tombstones, old request ids and unused bases.
#pragma once

#include "controller/catalog/catalog.h"

namespace mendcast::controller {

/// The catalog records which sequence numbers are old, so a new leader continues where the last one
/// stopped. Not thread-safe.
class Purger {
 public:
  /// Returns how many of `nodes` have synced the group's ledger up to `sequence`.
  using CountSynced =
      std::function<int(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes)>;

  Purger(Catalog& catalog, CountSynced count) : catalog_(catalog), count_(std::move(count)) {}

  /// Call this periodically. `elapsed` is the time since the last call.
  Result<> sweep(Duration elapsed);

 private:
  struct Goal {
    uint64_t through;  // The last sequence number to purge.
    uint64_t barrier;  // What every follower of every group must have synced first.
  };

  Result<> load_record();
  Result<> advance_record();
  Result<> purge_tombstones();

  Catalog& catalog_;
  const CountSynced count_;
  std::optional<pb::PurgeRecord> record_;
  Duration record_age_{};
  std::optional<Goal> goal_;
  uint64_t purged_through_ = 0;
};

}  // namespace mendcast::controller
