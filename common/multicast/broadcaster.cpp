#include "common/multicast/broadcaster.h"

#include <sys/eventfd.h>

#include "common/base/error.h"

namespace mendcast::multicast {

Result<std::unique_ptr<Broadcaster>> Broadcaster::open(uint32_t own_ip, Address group,
                                                       int receivers, size_t datagram_bytes) {
  Fd socket = TRY(open_udp({own_ip}));
  TRY(send_multicast_from(socket.get(), own_ip));
  Fd wake_up(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!wake_up) return os_error("make", "an eventfd");
  return std::make_unique<Broadcaster>(std::move(socket), std::move(wake_up), group, receivers,
                                       datagram_bytes);
}

Broadcaster::Broadcaster(Fd socket, Fd wake_up, Address group, int receivers, size_t datagram_bytes)
    : address_(local_address(socket)),
      wake_up_(std::move(wake_up)),
      socket_(std::move(socket)),
      sender_(driver_.add_sender(channel_, StreamShape::endless(datagram_bytes - overhead_bytes),
                                 receivers, group)),
      thread_([this](std::stop_token stop) { run(std::move(stop)); }) {}

void Broadcaster::await_delivery(uint64_t offset, Duration timeout) {
  std::unique_lock lock(mutex_);
  awaited_offset_ = offset;
  delivered_.wait_for(lock, timeout, [&] { return sender_.whole_bytes() >= offset; });
  awaited_offset_ = UINT64_MAX;
}

// When the nonces have run out the stream stalls, which its caller must be ready for anyway.
void Broadcaster::run(std::stop_token stop) {
  const std::stop_callback on_stop(stop, [this] { wake(); });
  for (Result<Time> next = Time(); next; driver_.wait(next ? *next : Time(), wake_up_.get())) {
    eventfd_t wakings = 0;
    eventfd_read(wake_up_.get(), &wakings);
    if (stop.stop_requested()) return;
    const std::lock_guard lock(mutex_);
    driver_.receive();
    if (sender_.whole_bytes() >= awaited_offset_) delivered_.notify_one();
    next = sender_.is_idle() ? Time::max() : driver_.transmit();
  }
}

void Broadcaster::wake() const { eventfd_write(wake_up_.get(), 1); }

}  // namespace mendcast::multicast
