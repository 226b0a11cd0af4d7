// Connections kept for the next call, since a handshake costs more than a small request.
#pragma once

#include <map>
#include <mutex>

#include "common/rpc/connection.h"

namespace mendcast {

/// Any thread may call.
class Pool {
 public:
  /// When it has no idle connection it takes one of `lender`'s, which outlives it.
  explicit Pool(ClusterKey key, Pool* lender = nullptr) : key_(std::move(key)), lender_(lender) {}

  Result<std::unique_ptr<Connection>> take(const std::string& address, std::stop_token stop = {});

  const ClusterKey& key() const { return key_; }

  /// Leave to open a connection, for as long as the result lives. Null while a few others have it,
  /// as a daemon drops callers when too many are in their handshakes.
  std::shared_ptr<void> turn_to_open(const std::string& address);
  /// Those who wait for a turn share the failure of one that had it.
  void note_failure(const std::string& address, const Error& error);
  std::optional<Error> failure_since(const std::string& address, Time since);

  /// One that is open already, or null.
  std::unique_ptr<Connection> take_idle(const std::string& address);
  /// Only between exchanges: nothing may be on its way in either direction.
  void give_back(const std::string& address, std::unique_ptr<Connection> connection);

  template <typename Reply>
  Result<Reply> call(const std::string& address, const Connection::Message& request,
                     std::stop_token stop = {}, Duration timeout = limits::call_timeout) {
    std::unique_ptr<Connection> connection = TRY(take(address, stop));
    Result<Reply> reply = [&] {
      const auto guard = connection->interrupt_on(stop);
      return connection->call<Reply>(request, timeout);
    }();
    if (connection->broken()) return with_context(address, reply.error());
    give_back(address, std::move(connection));
    return reply;
  }

 private:
  struct Idle {
    std::unique_ptr<Connection> connection;
    Time since;
  };

  const ClusterKey key_;
  Pool* const lender_;
  std::mutex mutex_;
  std::map<std::string, int> opening_;
  std::map<std::string, std::pair<Time, Error>> last_failures_;
  Time swept_at_;
  std::multimap<std::string, Idle> idle_;
};

}  // namespace mendcast
