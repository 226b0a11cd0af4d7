// The controller's side of a node's session. It admits the node, and then receives its heartbeats
// and replicates ledgers to it for as long as the connection lasts.
#pragma once

#include "common/base/guarded.h"
#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

/// Thread-safe.
class NodeSessions {
 public:
  NodeSessions(Catalog& catalog, Membership& membership, const NodeClient& nodes,
               LedgerReplicator& replicator)
      : catalog_(catalog), membership_(membership), nodes_(nodes), replicator_(replicator) {}

  /// Admits the node whose `join` has arrived on `connection`, and takes the connection over. The
  /// session then runs on coroutines, until it ends or `stop` is requested. If the node is
  /// rejected, an error is returned and the connection stays with the caller.
  Result<> start(const pb::Join& join, std::unique_ptr<Connection>& connection,
                 std::stop_token stop);

 private:
  Result<> check_identity(const State& state, const pb::Join& join) const;
  pb::Join with_reachable_address(pb::Join join) const;
  Result<> register_node(const pb::Join& join);
  Result<> run_session(const History::Session& session, const pb::Join& join,
                       Connection& connection);
  void exchange_heartbeats(const History::Session& session, uint64_t membership_session,
                           const pb::Join& join, Connection& connection);

  Catalog& catalog_;
  Membership& membership_;
  const NodeClient& nodes_;
  LedgerReplicator& replicator_;
  // Replication reads the catalog, so it has loops of its own. A hung disk then delays no
  // heartbeat.
  io::EventLoops heartbeat_loops_{1};
  io::EventLoops replication_loops_{4};
  Guarded<std::list<io::Coroutine>> sessions_;
};

}  // namespace mendcast::controller
