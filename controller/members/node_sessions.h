// The controller's side of a node's session. It admits the node, and then receives its heartbeats
// and replicates ledgers to it for as long as the connection lasts.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

/// Thread-safe.
class NodeSessions {
 public:
  NodeSessions(Catalog& catalog, Membership& membership, const NodeClient& nodes,
               LedgerReplicator& replicator)
      : catalog_(catalog), membership_(membership), nodes_(nodes), replicator_(replicator) {}

  /// Serves the connection on which `join` arrived, and blocks until the session ends. Returns an
  /// error if the node is rejected.
  Result<> serve(const pb::Join& join, Connection& connection);

 private:
  Result<> check_identity(const State& state, const pb::Join& join) const;
  pb::Join with_reachable_address(pb::Join join) const;
  Result<> register_node(const pb::Join& join);
  Result<> run_session(const History::Session& session, const pb::Join& join,
                       Connection& connection);

  Catalog& catalog_;
  Membership& membership_;
  const NodeClient& nodes_;
  LedgerReplicator& replicator_;
};

}  // namespace mendcast::controller
