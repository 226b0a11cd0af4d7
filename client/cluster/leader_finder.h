// Finds the controller that leads, among those of a list, and notices when another takes over.
#pragma once

#include <atomic>

#include "common/base/guarded.h"
#include "common/rpc/pool.h"
#include "proto/controller.pb.h"

namespace mendcast::client {

/// Any thread may call.
class LeaderFinder {
 public:
  struct Leader {
    std::string address;
    pb::Role role;
    std::unique_ptr<Connection> connection;
  };

  /// `addresses` has commas between them.
  LeaderFinder(const std::string& addresses, const ClusterKey& key);

  /// If only standbys answer, it waits up to limits::failover_timeout for one to take over. Of
  /// several that claim to lead, it takes one that has the nodes, or else the newest catalog.
  Result<Leader> connect(std::stop_token stop = {});
  /// Only between exchanges.
  void give_back(Leader leader);

  /// As Connection::receive, but the connection breaks as soon as another controller leads.
  Result<> receive(Leader& leader, Connection::Message& reply, Duration timeout);

  template <typename Reply>
  Result<Reply> call(Leader& leader, const Connection::Message& request, Duration timeout) {
    TRY(leader.connection->send(request, timeout));
    Reply reply;
    TRY(receive(leader, reply, timeout));
    return reply;
  }

  /// Whether the last leader was elected, so that another may follow it.
  bool expects_failover() const { return elected_; }

 private:
  class Search;
  struct Known {
    std::string address;
    pb::Role role;
  };

  Leader adopt(Leader leader);

  const std::vector<std::string> addresses_;
  const ClusterKey key_;
  Pool pool_;
  Guarded<Known> last_;
  std::atomic<bool> elected_ = false;
};

}  // namespace mendcast::client
