#include "common/multicast/broadcaster.h"

#include "common/multicast/drive.h"

namespace mendcast::multicast {

Result<std::unique_ptr<Broadcaster>> Broadcaster::open(io::EventLoop& loop, const Ip& own_ip,
                                                       const Address& group, int receivers,
                                                       size_t datagram_bytes) {
  Fd socket = TRY(open_udp({own_ip}));
  TRY(send_multicast_from(socket.get(), own_ip));
  return std::make_unique<Broadcaster>(loop, std::move(socket), group, receivers, datagram_bytes);
}

Broadcaster::Broadcaster(io::EventLoop& loop, Fd socket, const Address& group, int receivers,
                         size_t datagram_bytes)
    : loop_(loop),
      address_(local_address(socket)),
      socket_(std::move(socket)),
      sender_(driver_.add_sender(channel_, StreamShape::endless(datagram_bytes - overhead_bytes),
                                 receivers, group)),
      routine_(loop, std::bind_front(&Broadcaster::run, this)) {}

void Broadcaster::await_delivery(uint64_t offset, Duration timeout) {
  std::unique_lock lock(mutex_);
  awaited_offset_ = offset;
  loop_.await(lock, delivered_, Clock::now() + timeout,
              [&] { return sender_.complete_bytes() >= offset; });
  awaited_offset_ = UINT64_MAX;
}

// The only possible error is running out of nonces. It is ignored: the stream stalls, and the
// caller has to handle stalls anyway.
io::Task<> Broadcaster::run(io::Waiter& waiter) {
  const Turn next_turn = std::bind_front(&Broadcaster::turn, this);
  const Result<> driven = co_await drive(waiter, driver_, -1, next_turn);
  best_effort(driven);
}

Result<std::optional<Time>> Broadcaster::turn() {
  const std::lock_guard lock(mutex_);
  driver_.receive(Clock::now());
  if (sender_.complete_bytes() >= awaited_offset_) delivered_.notify_one();
  return std::optional(sender_.is_idle() ? Time::max() : TRY(driver_.transmit(Clock::now())));
}

}  // namespace mendcast::multicast
