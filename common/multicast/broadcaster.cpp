#include "common/multicast/broadcaster.h"

#include "common/multicast/drive.h"

namespace mendcast::multicast {

// Transmission can only fail by running out of nonces. That is ignored: the stream stalls, and the
// caller has to handle stalls anyway.
Result<std::unique_ptr<Broadcaster>> Broadcaster::open(io::EventLoop* loop, const Ip& own_ip,
                                                       const Address& group, int receivers,
                                                       size_t datagram_bytes) {
  Fd socket = TRY(open_udp({own_ip}));
  TRY(send_multicast_from(socket.get(), own_ip));
  auto stream = std::make_unique<Broadcaster>(std::move(socket), group, receivers, datagram_bytes);
  stream->transmitter_ = TRY(io::Coroutine::start(
      [self = stream.get()] {
        best_effort(drive(self->driver_, std::bind_front(&Broadcaster::turn, self)));
      },
      loop));
  return stream;
}

Broadcaster::Broadcaster(Fd socket, const Address& group, int receivers, size_t datagram_bytes)
    : address_(local_address(socket)),
      socket_(std::move(socket)),
      sender_(driver_.add_sender(channel_, StreamShape::endless(datagram_bytes - overhead_bytes),
                                 receivers, group)) {}

void Broadcaster::await_delivery(uint64_t offset, Time deadline) {
  {
    const std::lock_guard lock(mutex_);
    if (sender_.complete_bytes() >= offset) return;
    awaited_offset_ = offset;
  }
  delivered_.wait(deadline);
}

Result<std::optional<Time>> Broadcaster::turn(io::WaitSet& set) {
  const std::lock_guard lock(mutex_);
  set.add(changed_);
  driver_.receive(Clock::now());
  if (sender_.complete_bytes() >= awaited_offset_) {
    awaited_offset_ = UINT64_MAX;
    delivered_.set();
  }
  return std::optional(sender_.is_idle() ? Time::max() : TRY(driver_.transmit(Clock::now())));
}

}  // namespace mendcast::multicast
