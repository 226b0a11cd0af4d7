// A node's session: it is admitted, heard and sent its ledgers for as long as its connection lasts.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

/// Any thread may call.
class NodeSessions {
 public:
  NodeSessions(Catalog& catalog, Membership& membership, const NodeClient& nodes,
               LedgerReplicator& replicator)
      : catalog_(catalog), membership_(membership), nodes_(nodes), replicator_(replicator) {}

  /// Serves the connection on which `join` came. An error is the reason for turning the node away.
  Result<> serve(const pb::Join& join, Connection& connection);

 private:
  Result<> check_identity(const State& state, const pb::Join& join) const;
  pb::Join as_others_see(pb::Join join) const;
  Result<> register_node(const pb::Join& join);
  void attend(const History::Session& session, const pb::Join& join, Connection& connection);

  Catalog& catalog_;
  Membership& membership_;
  const NodeClient& nodes_;
  LedgerReplicator& replicator_;
};

}  // namespace mendcast::controller
