#include "node/pinger.h"

#include <sys/socket.h>

#include "common/base/crypto.h"
#include "common/io/wait.h"

namespace mendcast::node {
namespace {

constexpr int ping_tries = 5;
// Each try waits this much longer than the one before, for 3 s in all.
constexpr Duration ping_timeout = 200ms;
constexpr std::string_view ping_context = "ping";

}  // namespace

Pinger::Pinger(Fd socket, ClusterKey key, multicast::Drops& drops)
    : socket_(std::move(socket)),
      key_(std::move(key)),
      drops_(drops),
      thread_([this](std::stop_token stop) { listen(std::move(stop)); }) {}

// A ping contains a random id and the address to reply to. A reply contains only the id.
bool Pinger::ping(const pb::Ping& request) {
  const Id id = random_id();
  std::unique_lock lock(mutex_);
  unanswered_.insert(id);
  for (int tries = 0; tries < ping_tries && unanswered_.contains(id); ++tries) {
    for (const std::string& peer : request.peers()) send(peer, id + request.own_address());
    answered_.wait_for(lock, (tries + 1) * ping_timeout, [&] { return !unanswered_.contains(id); });
  }
  return unanswered_.erase(id) == 0;
}

void Pinger::listen(std::stop_token stop) {
  const io::Cancellation scope(stop);
  io::Watch watch(socket_.get());
  for (std::array<char, 256> datagram{}; !stop.stop_requested();) {
    const ssize_t size = recv(socket_.get(), datagram.data(), datagram.size(), 0);
    if (size < 0 && !io::WaitSet().add(watch, io::Direction::input).wait()) return;
    if (size >= std::ssize(prefix)) handle_datagram({datagram.data(), static_cast<size_t>(size)});
  }
}

void Pinger::handle_datagram(std::string_view datagram) {
  const auto body = key_.unseal(ping_context, datagram.substr(prefix.size()));
  if (!body) {
    ++drops_.forged;
  } else if (body->size() > id_bytes) {
    send(body->substr(id_bytes), body->substr(0, id_bytes));
  } else {
    const std::lock_guard lock(mutex_);
    unanswered_.erase(*body);
    answered_.notify_all();
  }
}

void Pinger::send(const std::string& address, const std::string& body) const {
  const Result<Address> to = resolve(address);
  if (!to) return;
  const std::string datagram = std::string(prefix) + key_.seal(ping_context, body);
  NativeAddress name(*to, is_ipv6_socket(socket_.get()));
  sendto(socket_.get(), datagram.data(), datagram.size(), 0, name.data(), name.size);
}

}  // namespace mendcast::node
