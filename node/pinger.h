// Checks whether other nodes can reach this one over UDP, and answers their pings.
#pragma once

#include <condition_variable>
#include <set>
#include <thread>

#include "common/multicast/driver.h"
#include "common/rpc/cluster_key.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// Thread-safe.
class Pinger {
 public:
  /// The first bytes of every ping and reply: the datagram format version, and a datagram type that
  /// repair does not use.
  static constexpr std::string_view prefix = "\x01\x04";

  /// `socket` must receive the datagrams that begin with `prefix`. `drops` must outlive this
  /// object.
  Pinger(Fd socket, ClusterKey key, multicast::Drops& drops);

  /// Pings the peers in `request`, retrying a few times. Returns true if any of them replies.
  bool ping(const pb::Ping& request);

 private:
  void listen(std::stop_token stop);
  void handle_datagram(std::string_view datagram);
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
