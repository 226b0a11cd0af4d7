// When the writes that are no longer wanted get their tombstones, and when those go in turn.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/objects/read_leases.h"

namespace mendcast::controller {

using IsDurable = std::function<bool(uint32_t group, uint64_t sequence)>;
inline IsDurable durability_of(const LedgerReplicator& replicator) {
  return std::bind_front(&LedgerReplicator::is_durable, &replicator);
}

/// Deletes a page of the superseded writes whose successors' records are safe on W nodes, and that
/// nobody reads.
Result<> delete_superseded(Catalog& catalog, const IsDurable& is_durable, ReadLeases& readers);

/// One thread.
class TombstonePurger {
 public:
  TombstonePurger(Catalog& catalog, const LedgerReplicator& replicator)
      : catalog_(catalog), replicator_(replicator) {}

  /// Purges now and then. `elapsed` is the time since the last call.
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
