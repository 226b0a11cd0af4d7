// Multicasts a stream of unknown length from its own socket. A coroutine transmits while the caller
// waits for more data.
#pragma once

#include "common/io/coroutine.h"
#include "common/multicast/driver.h"

namespace mendcast::multicast {

/// Only one thread may call the public methods. An internal mutex protects the Sender from the
/// coroutine's thread.
class Broadcaster {
 public:
  /// See Coroutine::start for `loop`.
  static Result<std::unique_ptr<Broadcaster>> open(io::EventLoop* loop, const Ip& own_ip,
                                                   const Address& group, int receivers,
                                                   size_t datagram_bytes);
  Broadcaster(Fd socket, const Address& group, int receivers, size_t datagram_bytes);

  const Channel& channel() const { return channel_; }
  /// Returns the address to which receivers send their reports.
  Address address() const { return address_; }

  /// Calls `use` with read-only access to the Sender, and returns its result.
  template <typename Use>
  auto inspect(Use use) const {
    const std::lock_guard lock(mutex_);
    return std::invoke(use, std::as_const(sender_));
  }
  /// Calls `use` with mutable access to the Sender, and returns its result. Wakes the coroutine to
  /// send any datagrams that have become due.
  template <typename Use>
  auto modify(Use use) {
    const std::lock_guard lock(mutex_);
    changed_.set();
    return use(sender_);
  }

  /// Waits until every receiver has the stream up to `offset`, or until `deadline`.
  void await_delivery(uint64_t offset, Time deadline);

 private:
  Result<std::optional<Time>> turn(io::WaitSet& set);

  const Address address_;
  const Channel channel_ = Channel::make();
  UdpSocket socket_;
  Drops drops_;
  Driver driver_{socket_, nullptr, drops_};
  Sender& sender_;
  mutable std::mutex mutex_;
  io::Event changed_;
  io::Event delivered_;
  uint64_t awaited_offset_ = UINT64_MAX;
  io::Coroutine transmitter_;
};

}  // namespace mendcast::multicast
