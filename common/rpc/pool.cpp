#include "common/rpc/pool.h"

namespace mendcast {
namespace {

// Only this many of the most recently used connections to a peer keep their buffers while idle.
constexpr size_t busy_connections_per_peer = 8;
constexpr Duration sweep_interval = 1s;

bool has_lost_own_address(const Fd& socket) {
  const Result<Ip> own_ip = source_ip_for(peer_address(socket));
  return !own_ip || *own_ip != local_address(socket).ip;
}

}  // namespace

Result<std::unique_ptr<Connection>> Pool::take(const std::string& address, std::stop_token stop) {
  if (std::unique_ptr<Connection> idle = take_idle(address)) return idle;
  return Connection::open(address, key_, std::move(stop));
}

std::unique_ptr<Connection> Pool::take_idle(const std::string& address) {
  const std::lock_guard lock(mutex_);
  if (const Time now = Clock::now(); now > swept_at_ + sweep_interval) {
    swept_at_ = now;
    std::erase_if(idle_, [&](const auto& entry) {
      return entry.second.since < now - limits::idle_timeout / 2;
    });
    std::erase_if(is_route_dead_, [](const auto& entry) { return entry.second.expired(); });
  }
  // The most recently used connection is taken first, so that the extra ones from a burst expire.
  while (idle_.contains(address)) {
    auto [kept, since] = std::move(idle_.extract(std::prev(idle_.upper_bound(address))).mapped());
    // An idle connection is readable only if the peer has closed it.
    if (!*kept->is_route_dead_ && !kept->stream().readable() &&
        (Clock::now() < since + sweep_interval || !has_lost_own_address(kept->stream().socket())))
      return std::move(kept);
  }
  return fallback_ != nullptr ? fallback_->take_idle(address) : nullptr;
}

std::shared_ptr<void> Pool::try_acquire_open_permit(const std::string& address) {
  const std::lock_guard lock(mutex_);
  if (opening_[address] == limits::handshakes_per_peer) return nullptr;
  ++opening_[address];
  return {this, [this, address](void*) {
            const std::lock_guard release_lock(mutex_);
            if (--opening_[address] == 0) opening_.erase(address);
          }};
}

void Pool::record_failure(const std::string& address, const Error& error) {
  const std::lock_guard lock(mutex_);
  last_failures_.insert_or_assign(address, std::pair(Clock::now(), error));
}

std::optional<Error> Pool::failure_since(const std::string& address, Time since) {
  const std::lock_guard lock(mutex_);
  const auto last = last_failures_.find(address);
  if (last == last_failures_.end() || last->second.first < since) return std::nullopt;
  return last->second.second;
}

void Pool::give_back(const std::string& address, std::unique_ptr<Connection> connection) {
  const std::lock_guard lock(mutex_);
  if (connection->broken() || idle_.count(address) >= limits::pooled_connections_per_peer) return;
  if (idle_.count(address) >= busy_connections_per_peer)
    std::prev(idle_.upper_bound(address), busy_connections_per_peer)
        ->second.connection->stream()
        .release_buffers();
  // The connection has just been used, so it works even if older ones do not.
  connection->is_route_dead_ = is_route_dead_[address].lock();
  if (!connection->is_route_dead_ || *connection->is_route_dead_)
    is_route_dead_[address] = connection->is_route_dead_ =
        std::make_shared<std::atomic<bool>>(false);
  idle_.emplace(address, Idle{std::move(connection), Clock::now()});
}

}  // namespace mendcast
