// Accepts TCP connections, and gives each a thread.
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <thread>

#include "common/base/file.h"

namespace mendcast {

class Acceptor {
 public:
  /// Serves one connection, and returns promptly on a stop request. Until it sets `authenticated`,
  /// its caller is a stranger, who may be dropped to make room.
  using Handler = std::function<void(Fd socket, std::atomic<bool>& authenticated, std::stop_token)>;

  /// Serves until it is destroyed, which stops every handler and waits for it.
  Acceptor(Fd listener, size_t max_connections, size_t max_unauthenticated, Handler handler);

 private:
  struct Session {
    std::atomic<bool> authenticated = false;
    std::atomic<bool> ended = false;
    std::jthread thread;
  };

  void accept_all(std::stop_token stop);
  void evict_unauthenticated();

  const Fd listener_;
  const size_t max_connections_;
  const size_t max_unauthenticated_;
  const Handler handler_;
  std::list<Session> sessions_;  // Only the accepting thread touches the list.
  std::jthread thread_;
};

}  // namespace mendcast
