// Keeps a write, and its parts, for as long as somebody reads it. Leases are in memory only.
#pragma once

#include "common/base/guarded.h"
#include "controller/catalog/catalog.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Any thread may call.
class ReadLeases {
 public:
  explicit ReadLeases(Catalog& catalog);

  /// Gives what `look_up` finds, leased to `reader` unless one stripe is all of it.
  Result<pb::Location> begin(const Id& reader,
                             const std::function<Result<pb::Location>()>& look_up);
  void update(const pb::ReadLeases& leases);
  /// `elapsed` is as in Membership.
  void expire(Duration elapsed);

  /// Whether the shards of `write` may go. If so, no lease begins before the catalog has shown
  /// whether it still has its name.
  bool release(const pb::Write& write, uint64_t superseded_at = UINT64_MAX);

 private:
  struct Table {
    std::map<std::pair<Id, Id>, Duration> leases;  // by write and reader, the time left
    std::map<Id, Duration> released;
    Duration grace{};  // for the readers that an earlier controller knew to come forward

    bool renew(const Id& write, const Id& reader);
  };

  bool needs_lease(const pb::Write& write) const;

  Catalog& catalog_;
  Guarded<Table> table_;
};

}  // namespace mendcast::controller
