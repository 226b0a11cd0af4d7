// Accepts connections, and gives a thread to each one that proves the cluster key.
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <thread>

#include "common/rpc/connection.h"

namespace mendcast {

class Server {
 public:
  /// Serves one connection until it ends. A stop request breaks the connection.
  using Handler = std::function<void(Connection&, std::stop_token)>;

  /// Serves until it is destroyed, which stops every handler and waits for it.
  Server(Fd listener, ClusterKey key, Handler handler);

 private:
  struct Session {
    std::atomic<bool> proven = false;
    std::atomic<bool> ended = false;
    std::jthread thread;
  };

  void accept_all(std::stop_token stop);
  void make_room();
  void serve(Session& session, Fd socket, std::stop_token stop);

  const Fd listener_;
  const ClusterKey key_;
  const Handler handler_;
  std::atomic<Time> quiet_until_{};
  std::list<Session> sessions_;  // Only the accepting thread touches the list.
  std::jthread acceptor_;
};

}  // namespace mendcast
