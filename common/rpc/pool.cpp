#include "common/rpc/pool.h"

#include "common/base/exceptions.h"
#include "common/rpc/connect.h"
#include "common/rpc/multiplexer.h"

namespace mendcast {
namespace {

// Only this many of the most recently used connections to a peer keep their buffers while idle.
constexpr size_t busy_connections_per_peer = 8;
constexpr Duration sweep_interval = 1s;
// A peer that cannot share a connection is asked again after this long, as it may have been
// upgraded.
constexpr Duration sharing_retry_interval = 1min;

bool has_lost_own_address(const Fd& socket) {
  const Result<Ip> own_ip = source_ip_for(peer_address(socket));
  return !own_ip || *own_ip != local_address(socket).ip;
}

}  // namespace

// Also drops the connections that have expired or whose route has died. The caller must hold
// `mutex_`.
Pool::Peer& Pool::peer_at(const std::string& address) {
  if (const Time now = Clock::now(); now > swept_at_ + sweep_interval) {
    swept_at_ = now;
    for (auto& [name, peer] : peers_)
      std::erase_if(peer.idle,
                    [&](const Idle& idle) { return idle.since < now - limits::idle_timeout / 2; });
    multiplexers_.remove_if([](const io::Coroutine& one) { return one.has_ended(); });
  }
  Peer& peer = peers_[address];
  if (*peer.is_route_dead) {
    peer.idle.clear();
    peer.shared.reset();
    peer.is_route_dead = std::make_shared<std::atomic<bool>>();
  }
  return peer;
}

bool Pool::must_share(const Peer& peer) const {
  return options_.loops != nullptr &&
         std::cmp_greater(peer.permit.use_count(), options_.connections_per_peer) &&
         Clock::now() >= peer.cannot_share_until;
}

// The most recently used connection is taken first, so that the extra ones from a burst expire. An
// idle connection has input only if the peer has closed it.
std::unique_ptr<Connection> Pool::take_existing(Peer& peer) {
  while (!peer.idle.empty()) {
    Idle idle = std::move(peer.idle.back());
    peer.idle.pop_back();
    if (!idle.connection->stream().has_input() && !idle.connection->stream().has_outdated_key() &&
        (Clock::now() < idle.since + sweep_interval ||
         !has_lost_own_address(idle.connection->socket())))
      return std::move(idle.connection);
  }
  const std::shared_ptr<Multiplexer> shared = must_share(peer) ? peer.shared.lock() : nullptr;
  std::unique_ptr<ByteStream> stream = shared ? shared->open() : nullptr;
  if (!stream || stream->has_outdated_key()) return nullptr;
  auto connection = std::make_unique<Connection>(std::move(stream));
  connection->is_route_dead_ = peer.is_route_dead;
  return connection;
}

std::unique_ptr<Connection> Pool::try_take(const std::string& address) {
  const std::lock_guard lock(mutex_);
  return take_existing(peer_at(address));
}

// Handshakes are limited, because a daemon evicts connections when too many are in theirs. The
// callers that wait for their turn fail with the error of one that had it, instead of trying one by
// one.
OpenResult Pool::take(const std::string& address) {
  const Time began = Clock::now();
  std::unique_lock lock(mutex_);
  Peer& peer = peer_at(address);
  std::unique_ptr<Connection> existing;
  const bool may_proceed = peer.changed.wait_until(lock, Time::max(), [&] {
    existing = take_existing(peer);
    return existing || peer.failed_at >= began ||
           (peer.handshakes < limits::handshakes_per_peer &&
            !(must_share(peer) && peer.is_opening_shared));
  });
  if (existing) return existing;
  if (!may_proceed) return io::cancelled_error();
  if (peer.last_failure && peer.failed_at >= began) return *peer.last_failure;
  return open(address, peer, lock);
}

OpenResult Pool::open(const std::string& address, Peer& peer, std::unique_lock<std::mutex>& lock) {
  const bool offers_sharing = must_share(peer);
  io::EventLoop* const loop = offers_sharing ? TRY(options_.loops->next()) : nullptr;
  std::shared_ptr<void> permit = offers_sharing ? nullptr : peer.permit;
  if (offers_sharing) peer.is_opening_shared = true;
  ++peer.handshakes;
  lock.unlock();
  auto opened = catch_exceptions(
      [&] { return connect_with_tls(address, key_, options_.connect_timeout, offers_sharing); });
  lock.lock();
  --peer.handshakes;
  if (offers_sharing) peer.is_opening_shared = false;
  peer.changed.notify_all();
  if (!opened && !io::is_cancelled()) {
    peer.last_failure = opened.error();
    peer.failed_at = Clock::now();
  }
  std::unique_ptr<TlsStream> tls = TRY(std::move(opened));
  std::unique_ptr<ByteStream> stream;
  if (tls->is_shared()) {
    const auto shared = std::make_shared<Multiplexer>(std::move(tls));
    peer.shared = shared;
    stream = shared->open();
    multiplexers_.push_back(
        TRY(io::Coroutine::start([shared] { shared->run(limits::idle_timeout / 2); }, loop)));
  } else {
    if (offers_sharing) peer.cannot_share_until = Clock::now() + sharing_retry_interval;
    permit = peer.permit;
    stream = std::move(tls);
  }
  auto connection = std::make_unique<Connection>(std::move(stream));
  connection->pool_permit_ = std::move(permit);
  connection->is_route_dead_ = peer.is_route_dead;
  return connection;
}

// A shared stream is closed, because opening another costs next to nothing.
void Pool::give_back(const std::string& address, std::unique_ptr<Connection> connection) {
  const std::lock_guard lock(mutex_);
  Peer& peer = peer_at(address);
  if (connection->broken() || (options_.loops != nullptr && !connection->pool_permit_) ||
      peer.idle.size() >= options_.connections_per_peer)
    return;
  if (peer.idle.size() >= busy_connections_per_peer)
    peer.idle[peer.idle.size() - busy_connections_per_peer].connection->stream().release_buffers();
  // The connection has just been used, so it works even if older ones do not.
  connection->is_route_dead_ = peer.is_route_dead;
  peer.idle.push_back({std::move(connection), Clock::now()});
  peer.changed.notify_all();
}

Dial::Dial(Pool& pool, const std::string& address) {
  if (std::unique_ptr<Connection> connection = pool.try_take(address)) {
    outcome_ = std::move(connection);
    return;
  }
  Result<io::Coroutine> started = io::Coroutine::start([this, &pool, address] {
    outcome_ = catch_exceptions([&] { return pool.take(address); });
    has_outcome_.set();
  });
  if (!started) outcome_ = Error{ErrorKind::io, started.error().message};
  if (started) opener_ = *std::move(started);
}

std::optional<OpenResult> Dial::poll(io::WaitSet& set) {
  if (!outcome_) set.add(has_outcome_);
  return std::exchange(outcome_, std::nullopt);
}

}  // namespace mendcast
