// Read leases stop a write, and its parts, from being deleted while a client is reading it. They
// are held only in memory.
#pragma once

#include "common/base/guarded.h"
#include "controller/catalog/catalog.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Thread-safe.
class ReadLeases {
 public:
  explicit ReadLeases(Catalog& catalog);

  /// Calls `look_up` and returns its result, leased to `reader`. An object that fits in one stripe
  /// gets a lease only with `always_lease`.
  Result<pb::Location> begin(const Id& reader, bool always_lease,
                             const std::function<Result<pb::Location>()>& look_up);
  /// Renews and ends leases at a client's request.
  void update(const pb::ReadLeases& leases);
  /// Drops the leases that have run out. `elapsed` is the time since the last call.
  void expire(Duration elapsed);

  /// Returns true if the shards of `write` may be deleted. After that, a reader gets a lease on the
  /// write only if it is still the current version once pending catalog updates have finished.
  /// `superseded_at` is the ledger sequence number at which the write was superseded, if it was.
  bool release(const pb::Write& write, uint64_t superseded_at = UINT64_MAX);

 private:
  struct Table {
    std::map<std::pair<Id, Id>, Duration> leases;  // time left, by write and reader
    /// The writes that `release` has recently approved, with the time left to remember each.
    std::map<Id, Duration> released;
    // Time left for the readers that held leases from an earlier controller to renew them here.
    Duration grace{};

    bool renew(const Id& write, const Id& reader);
  };

  bool needs_lease(const pb::Write& write) const;

  Catalog& catalog_;
  Guarded<Table> table_;
};

}  // namespace mendcast::controller
