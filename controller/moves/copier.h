// Copies writes into another group and commits the copies. A node of the target group does the
// copying, and the controller paces it: copying yields to repair and stays within --repair-rate.
#pragma once

#include "controller/objects/puts.h"
#include "controller/repair/repair_manager.h"

namespace mendcast::controller {

/// Not thread-safe.
class Copier {
 public:
  struct Batch {
    /// The group that is being drained or rebalanced. After a merge of two histories, the parts of
    /// one of its objects may be in another group.
    uint32_t source_group;
    std::vector<pb::Location> sources;
    GroupFilter is_target;
    /// Applies one copy to the catalog. The copy arrives with the same object description as
    /// `source`.
    std::function<Result<>(Transaction&, const pb::Write& source, const pb::Write& copy,
                           const ShardLocations&)>
        record;
    /// Bytes that later batches will copy into the same group, which must have space for them too.
    uint64_t more_bytes = 0;
  };

  Copier(Catalog& catalog, const Membership& membership, const NodeClient& nodes, Puts& puts,
         const RepairManager& repair, const Guarded<RepairSettings>& settings)
      : catalog_(catalog),
        membership_(membership),
        nodes_(nodes),
        puts_(puts),
        repair_(repair),
        settings_(settings) {}

  /// Copies the batch, and returns once the copies are durable. Fails if the move is cancelled.
  Result<> copy(const Batch& batch, std::stop_token stop);

 private:
  Result<pb::CommitPuts> run_copy(const Batch& batch, const pb::PutTicket& ticket,
                                  std::stop_token stop);
  Duration time_to_send(double bytes) const;
  Result<> wait_to_send(uint32_t source, double sent_bytes, std::stop_token stop);

  Catalog& catalog_;
  const Membership& membership_;
  const NodeClient& nodes_;
  Puts& puts_;
  const RepairManager& repair_;
  const Guarded<RepairSettings>& settings_;
  size_t turn_ = 0;  // rotates the node that does the copying
  // The earliest time at which --repair-rate allows more data to be sent.
  Time next_send_time_;
};

/// Returns true if a drain or a rebalance may currently move objects out of the group.
bool is_source(const State& state, uint32_t group);

}  // namespace mendcast::controller
