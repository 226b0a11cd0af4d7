#include "common/rpc/pool.h"

namespace mendcast {
namespace {

constexpr size_t busy_connections_per_peer = 8;

}  // namespace

Result<std::unique_ptr<Connection>> Pool::take(const std::string& address, std::stop_token stop) {
  if (std::unique_ptr<Connection> idle = take_idle(address)) return idle;
  return Connection::open(address, key_, std::move(stop));
}

std::unique_ptr<Connection> Pool::take_idle(const std::string& address) {
  const std::lock_guard lock(mutex_);
  const Time oldest = Clock::now() - limits::idle_time / 2;
  std::erase_if(idle_, [&](const auto& entry) { return entry.second.since < oldest; });
  while (auto kept = idle_.extract(address)) {
    // An idle connection is readable only when its peer has gone.
    if (!kept.mapped().connection->stream().readable()) return std::move(kept.mapped().connection);
  }
  return nullptr;
}

void Pool::give_back(const std::string& address, std::unique_ptr<Connection> connection) {
  const std::lock_guard lock(mutex_);
  if (connection->broken() || idle_.count(address) >= limits::pooled_connections_per_peer) return;
  if (idle_.count(address) >= busy_connections_per_peer) connection->stream().shed_buffers();
  idle_.emplace(address, Idle{std::move(connection), Clock::now()});
}

}  // namespace mendcast
