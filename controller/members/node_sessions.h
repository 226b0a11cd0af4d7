// A node's session: it is admitted, heard and sent its ledgers for as long as its connection lasts.
#pragma once

#include "controller/members/recovery.h"
#include "controller/members/slot_assigner.h"

namespace mendcast::controller {

/// Any thread may call.
class NodeSessions {
 public:
  NodeSessions(Catalog& catalog, Membership& membership, LedgerReplicator& replicator,
               SafeMode& safe_mode, SlotAssigner& assigner, Recovery& recovery)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        safe_mode_(safe_mode),
        assigner_(assigner),
        recovery_(recovery) {}

  /// Serves the connection on which `join` came. An error is the reason for turning the node away.
  Result<> serve(const pb::Join& join, Connection& connection);

 private:
  using Cursors = std::map<uint32_t, uint64_t>;

  void doubt_catalog(const std::string& node);
  Result<Cursors> check_history(const pb::Join& join);
  Result<> register_node(const pb::Join& join);
  Result<> follow_again(const pb::Join& join);

  Catalog& catalog_;
  Membership& membership_;
  LedgerReplicator& replicator_;
  SafeMode& safe_mode_;
  SlotAssigner& assigner_;
  Recovery& recovery_;
};

}  // namespace mendcast::controller
