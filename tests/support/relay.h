// A relay in front of an HTTP server on this host, which lets a test lose, replace or delay
// replies.
#pragma once

#include <list>
#include <thread>

#include "common/base/file.h"
#include "tests/support/scratch.h"

namespace mendcast {

class Relay {
 public:
  /// Receives the latest request of a connection and the next piece of its reply, which it may
  /// change. Returning false closes the connection instead. Calls never overlap.
  using Filter = std::function<bool(const std::string& request, std::string& piece)>;

  /// Both addresses are HOST:PORT.
  Relay(const std::string& listen, const std::string& server, Filter filter);

 private:
  void carry(const std::stop_token& stop, const Fd& client, const Fd& server);

  const Filter filter_;
  std::mutex mutex_;
  std::list<std::jthread> connections_;
  std::jthread acceptor_;
};

}  // namespace mendcast
