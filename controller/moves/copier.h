// Has a node copy writes into another group, behind repair and within its rate, and commits them.
#pragma once

#include "controller/objects/puts.h"
#include "controller/repair/repair_manager.h"

namespace mendcast::controller {

/// One thread.
class Copier {
 public:
  struct Batch {
    std::vector<pb::Location> sources;
    GroupFilter is_target;
    /// Gets each copy with the object of its source.
    std::function<Result<>(Transaction&, const pb::Write& source, const pb::Write& copy,
                           const ShardLocations&)>
        record;
    uint64_t more_bytes = 0;  ///< That will follow, and need room in the same group.
  };

  Copier(Catalog& catalog, const Membership& membership, const NodeClient& nodes, Puts& puts,
         const RepairManager& repair, const RepairSettings& settings)
      : catalog_(catalog),
        membership_(membership),
        nodes_(nodes),
        puts_(puts),
        repair_(repair),
        settings_(settings) {}

  /// Succeeds once the copies are durable. It gives up when their move is called off.
  Result<> copy(const Batch& batch, std::stop_token stop);

 private:
  Result<pb::CommitPuts> have_copied(const Batch& batch, const pb::PutTicket& ticket,
                                     std::stop_token stop);
  Duration time_to_send(double bytes) const;
  Result<> wait_turn(uint32_t source, double sent_bytes, std::stop_token stop);

  Catalog& catalog_;
  const Membership& membership_;
  const NodeClient& nodes_;
  Puts& puts_;
  const RepairManager& repair_;
  const RepairSettings& settings_;
  size_t turn_ = 0;
  Time paid_until_;  // under --repair-rate
};

/// Whether a drain or a rebalance may move objects out of the group.
bool is_source(const State& state, uint32_t group);

}  // namespace mendcast::controller
