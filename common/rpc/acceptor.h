// Accepts TCP connections, and serves each on its own thread.
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <thread>

#include "common/base/file.h"

namespace mendcast {

class Acceptor {
 public:
  /// Serves one connection, and must return promptly on a stop request. Until the handler sets
  /// `authenticated`, its connection may be evicted to admit new ones.
  using Handler = std::function<void(Fd socket, std::atomic<bool>& authenticated, std::stop_token)>;

  /// Starts accepting connections. The destructor stops every handler and waits for it.
  Acceptor(Fd listener, size_t max_connections, size_t max_unauthenticated, Handler handler);

 private:
  struct Session {
    std::atomic<bool> authenticated = false;
    std::atomic<bool> ended = false;
    std::jthread thread;
  };

  void accept_loop(std::stop_token stop);
  void evict_unauthenticated();

  const Fd listener_;
  const size_t max_connections_;
  const size_t max_unauthenticated_;
  const Handler handler_;
  std::list<Session> sessions_;  // Only the accepting thread touches the list.
  std::jthread thread_;
};

}  // namespace mendcast
