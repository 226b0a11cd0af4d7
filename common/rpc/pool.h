// A pool of connections. They are reused because a handshake costs more than a small request.
//
// When either end gets a new address, all connections between them die without notice. The pool
// finds that out from the routing table, or else from the first of them that goes unanswered.
#pragma once

#include <list>
#include <map>

#include "common/io/condition.h"
#include "common/io/coroutine.h"
#include "common/rpc/connection.h"

namespace mendcast {

class Multiplexer;

/// Thread-safe.
class Pool {
 public:
  struct Options {
    Duration connect_timeout = limits::connect_timeout;
    /// How many TCP connections to one peer serve one request at a time, which is fastest. If there
    /// are `loops`, any further requests share one more. Otherwise this limits only the idle ones.
    size_t connections_per_peer = limits::pooled_connections_per_peer;
    /// The loops that drive the shared connections. They must outlive the pool.
    io::EventLoops* loops = nullptr;
  };

  explicit Pool(ClusterKey key) : Pool(std::move(key), Options()) {}
  Pool(ClusterKey key, const Options& options) : key_(std::move(key)), options_(options) {}

  /// Returns a connection to `address`, which it opens if necessary.
  OpenResult take(const std::string& address);
  /// Returns a connection to `address`, or null if that would need a handshake.
  std::unique_ptr<Connection> try_take(const std::string& address);
  /// Returns a connection to the pool, or closes it if it is broken or the pool is full. No request
  /// or reply may be in flight on it.
  void give_back(const std::string& address, std::unique_ptr<Connection> connection);

  /// Sends `request` to `address` on a pooled connection, and waits for the reply.
  template <typename Reply>
  Result<Reply> call(const std::string& address, const Connection::Message& request,
                     Duration timeout = limits::call_timeout) {
    std::unique_ptr<Connection> connection = TRY(take(address));
    Result<Reply> reply = connection->call<Reply>(request, timeout);
    if (connection->broken()) return with_context(address, reply.error());
    give_back(address, std::move(connection));
    return reply;
  }

 private:
  struct Idle {
    std::unique_ptr<Connection> connection;
    Time since;
  };
  struct Peer {
    std::vector<Idle> idle;  // The most recently used is last.
    // Each unshared connection has a copy of this pointer, so its use count tracks them.
    const std::shared_ptr<void> permit = std::make_shared<char>();
    std::shared_ptr<std::atomic<bool>> is_route_dead = std::make_shared<std::atomic<bool>>();
    std::weak_ptr<Multiplexer> shared;
    Time cannot_share_until;
    int handshakes = 0;
    bool is_opening_shared = false;
    std::optional<Error> last_failure;
    Time failed_at;
    io::Condition changed;
  };

  Peer& peer_at(const std::string& address);
  bool must_share(const Peer& peer) const;
  std::unique_ptr<Connection> take_existing(Peer& peer);
  OpenResult open(const std::string& address, Peer& peer, std::unique_lock<std::mutex>& lock);

  const ClusterKey key_;
  const Options options_;
  std::mutex mutex_;
  std::map<std::string, Peer> peers_;
  Time swept_at_;
  std::list<io::Coroutine> multiplexers_;
};

/// Takes a connection from a pool without waiting. Any handshake runs on a coroutine of the calling
/// thread.
class Dial {
 public:
  Dial(Pool& pool, const std::string& address);

  /// Returns the outcome once it is known, and only once. Until then it makes `set` end when it is.
  std::optional<OpenResult> poll(io::WaitSet& set);

 private:
  std::optional<OpenResult> outcome_;
  io::Event has_outcome_;
  io::Coroutine opener_;
};

}  // namespace mendcast
