// Garbage collection of the catalog: writes tombstones for superseded writes, and later purges the
// tombstones themselves.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/objects/read_leases.h"

namespace mendcast::controller {

using IsDurable = std::function<bool(uint32_t group, uint64_t sequence)>;
inline IsDurable durability_of(const LedgerReplicator& replicator) {
  return std::bind_front(&LedgerReplicator::is_durable, &replicator);
}

/// Deletes up to one page of superseded writes. A write is deleted only if the ledger entry that
/// superseded it is durable and no client is reading it.
Result<> delete_superseded(Catalog& catalog, const IsDurable& is_durable, ReadLeases& readers);

/// Purges old tombstones from the ledgers. Not thread-safe.
class TombstonePurger {
 public:
  TombstonePurger(Catalog& catalog, const LedgerReplicator& replicator)
      : catalog_(catalog), replicator_(replicator) {}

  /// Purges once every limits::min_tombstone_age. `elapsed` is the time since the last call.
  Result<> sweep(Duration elapsed);

 private:
  Result<bool> has_old_superseded_writes() const;
  Result<> purge(const Group& group);

  Catalog& catalog_;
  const LedgerReplicator& replicator_;
  Duration since_purge_{};
  std::map<uint32_t, uint64_t> sequence_at_last_purge_;
};

}  // namespace mendcast::controller
