// Finds the leader among a list of controllers, and detects when another one takes over.
#pragma once

#include <atomic>

#include "common/base/guarded.h"
#include "common/rpc/pool.h"
#include "proto/controller.pb.h"

namespace mendcast::client {

/// Thread-safe.
class LeaderFinder {
 public:
  struct Leader {
    std::string address;
    pb::Role role;
    std::unique_ptr<Connection> connection;
  };

  /// `addresses` is a comma-separated list.
  LeaderFinder(const std::string& addresses, const ClusterKey& key);

  /// Returns a connection to the leader. If only standbys answer, it waits up to
  /// limits::failover_timeout for one to take over. If several controllers claim to lead, it
  /// prefers one that the nodes are connected to, and then the one with the newest catalog.
  Result<Leader> connect();
  /// Returns a connection to the pool. No request may be in progress on it.
  void give_back(Leader leader);

  /// Receives a reply like Connection::receive, but breaks the connection as soon as another
  /// controller becomes the leader.
  Result<> receive(Leader& leader, Connection::Message& reply, Duration timeout);

  template <typename Reply>
  Result<Reply> call(Leader& leader, const Connection::Message& request, Duration timeout) {
    TRY(leader.connection->send(request, timeout));
    Reply reply;
    TRY(receive(leader, reply, timeout));
    return reply;
  }

  /// Returns whether the last known leader was elected, which means that a standby may take over.
  bool expects_failover() const { return elected_; }
  /// Returns the protocol version of the last known leader, or 0 if there has been none.
  uint32_t last_protocol() const { return protocol_; }

 private:
  class Search;
  struct KnownLeader {
    std::string address;
    pb::Role role;
  };

  /// Remembers `leader` as the one to try first, and returns it.
  Leader remember(Leader leader);

  const std::vector<std::string> addresses_;
  const ClusterKey key_;
  Pool pool_;
  Guarded<KnownLeader> last_;
  std::atomic<bool> elected_ = false;
  std::atomic<uint32_t> protocol_ = 0;
};

}  // namespace mendcast::client
