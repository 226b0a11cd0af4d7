// Finds out whether other nodes reach this one by UDP, and answers them when they ask the same.
#pragma once

#include <condition_variable>
#include <set>
#include <thread>

#include "common/multicast/driver.h"
#include "common/rpc/cluster_key.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// Any thread may call.
class Pinger {
 public:
  /// How pings and their answers begin: the version of datagrams, and a kind that repair has not.
  static constexpr std::string_view mark = "\x01\x04";

  /// `socket` gets the datagrams that begin with `mark`. `drops` outlives this.
  Pinger(Fd socket, ClusterKey key, multicast::Drops& drops);

  /// Whether any of the peers answers, within a few tries.
  bool is_answered(const pb::Ping& request);

 private:
  void listen(std::stop_token stop);
  void take(std::string_view datagram);
  void send(const std::string& address, const std::string& body) const;

  const Fd socket_;
  const ClusterKey key_;
  multicast::Drops& drops_;
  std::mutex mutex_;
  std::condition_variable answered_;
  std::set<Id> unanswered_;
  std::jthread thread_;
};

}  // namespace mendcast::node
