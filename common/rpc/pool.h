// A pool of idle connections. They are reused because a handshake costs more than a small request.
//
// When either end gets a new address, all connections between them die without notice. The pool
// finds that out from the routing table, or else from the first of them that goes unanswered.
#pragma once

#include <map>
#include <mutex>

#include "common/rpc/connection.h"

namespace mendcast {

/// Thread-safe.
class Pool {
 public:
  /// If this pool has no idle connection to an address, it takes one from `fallback`, which may be
  /// null and must otherwise outlive this pool.
  explicit Pool(ClusterKey key, Pool* fallback = nullptr)
      : key_(std::move(key)), fallback_(fallback) {}

  /// Returns an idle connection to `address`, or opens a new one.
  Result<std::unique_ptr<Connection>> take(const std::string& address, std::stop_token stop = {});

  const ClusterKey& key() const { return key_; }

  /// Returns a permit to open a connection to `address`. Destroying the permit releases it. Returns
  /// null if limits::handshakes_per_peer permits are already held. The limit exists because a
  /// daemon evicts connections when too many are in their handshakes.
  std::shared_ptr<void> try_acquire_open_permit(const std::string& address);
  /// Records a failure to connect to `address`, so that callers who are waiting for a permit can
  /// fail with the same error instead of trying in turn.
  void record_failure(const std::string& address, const Error& error);
  /// Returns the last failure recorded for `address`, or std::nullopt if there has been none since
  /// `since`.
  std::optional<Error> failure_since(const std::string& address, Time since);

  /// Returns an idle connection to `address`, or null if there is none.
  std::unique_ptr<Connection> take_idle(const std::string& address);
  /// Returns a connection to the pool, or closes it if it is broken or the pool is full. No request
  /// or reply may be in flight on it.
  void give_back(const std::string& address, std::unique_ptr<Connection> connection);

  /// Sends `request` to `address` on a pooled connection, and waits for the reply.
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
  Pool* const fallback_;
  std::mutex mutex_;
  std::map<std::string, int> opening_;  // The number of permits held, by address.
  std::map<std::string, std::pair<Time, Error>> last_failures_;
  std::map<std::string, std::weak_ptr<std::atomic<bool>>> is_route_dead_;
  Time swept_at_;
  std::multimap<std::string, Idle> idle_;
};

}  // namespace mendcast
