// Chooses how a batch of puts is encoded: its basis, its packet size, and the nodes that get
// shards.
#pragma once

#include "controller/objects/admission.h"

namespace mendcast::controller {

struct Encoding {
  pb::LedgerEntry basis;
  size_t packet_bytes;
  std::vector<ShardLocation> targets;
};

/// `turn` should differ from batch to batch. It rotates the slots that hold uncoded data.
Result<Encoding> choose_encoding(const pb::BeginPuts& request, const Group& group,
                                 const MembershipView& members,
                                 const std::vector<ShardLocation>& targets, uint32_t turn);

/// Returns the encoding of the write `source_id`, so that each node can make a copy from its own
/// shard. Fails if too few nodes could.
Result<Encoding> encoding_of_copy(kv::Reader& store, const State& state, const Id& source_id,
                                  const Admission& admission, uint64_t slot_limit);

}  // namespace mendcast::controller
