// Deletes the writes that a put, a delete or a move has superseded.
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

}  // namespace mendcast::controller
