// An endless stream to a multicast group, from a socket of its own. On a loop that has a thread, it
// goes on while its caller waits for more to send.
#pragma once

#include "common/io/routine.h"
#include "common/multicast/driver.h"

namespace mendcast::multicast {

/// One thread may call.
class Broadcaster {
 public:
  static Result<std::unique_ptr<Broadcaster>> open(io::EventLoop& loop, uint32_t own_ip,
                                                   Address group, int receivers,
                                                   size_t datagram_bytes);
  Broadcaster(io::EventLoop& loop, Fd socket, Address group, int receivers, size_t datagram_bytes);

  const Channel& channel() const { return channel_; }
  /// Where the receivers report.
  Address address() const { return address_; }

  /// Calls `use` with the Sender, and gives what it gives.
  template <typename Use>
  auto look(Use use) const {
    const std::lock_guard lock(mutex_);
    return std::invoke(use, std::as_const(sender_));
  }
  /// The same, and then sends what has become due.
  template <typename Use>
  auto change(Use use) {
    const std::lock_guard lock(mutex_);
    routine_.wake();
    return use(sender_);
  }

  /// Until every receiver has the stream up to `offset`, or the time is up.
  void await_delivery(uint64_t offset, Duration timeout);

 private:
  io::Task<> run(io::Waiter& waiter);
  Result<std::optional<Time>> turn();

  io::EventLoop& loop_;
  const Address address_;
  const Channel channel_ = Channel::make();
  UdpSocket socket_;
  Drops drops_;
  Driver driver_{socket_, nullptr, drops_};
  Sender& sender_;
  mutable std::mutex mutex_;
  std::condition_variable delivered_;
  uint64_t awaited_offset_ = UINT64_MAX;
  io::Routine routine_;
};

}  // namespace mendcast::multicast
