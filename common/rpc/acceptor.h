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
  /// Serves one connection, and returns promptly on a stop request. Until it sets `proven`, its
  /// caller is a stranger, who may be dropped to make room.
  using Handler = std::function<void(Fd socket, std::atomic<bool>& proven, std::stop_token)>;

  /// Serves until it is destroyed, which stops every handler and waits for it.
  Acceptor(Fd listener, size_t most_connections, size_t most_strangers, Handler handler);

 private:
  struct Session {
    std::atomic<bool> proven = false;
    std::atomic<bool> ended = false;
    std::jthread thread;
  };

  void accept_all(std::stop_token stop);
  void make_room();

  const Fd listener_;
  const size_t most_connections_;
  const size_t most_strangers_;
  const Handler handler_;
  std::list<Session> sessions_;  // Only the accepting thread touches the list.
  std::jthread thread_;
};

}  // namespace mendcast
