// Lets several Drivers, on different threads, use one UDP port. There is no thread that reads for
// them all. Whichever driver reads a datagram of another's stream puts it into that one's inbox, so
// a driver that has the port to itself pays for no copy.
#pragma once

#include <deque>
#include <map>
#include <mutex>

#include "common/io/wait.h"
#include "common/multicast/udp.h"

namespace mendcast::multicast {

/// Thread-safe.
class SharedPort {
 public:
  explicit SharedPort(Fd socket) : socket_(std::move(socket)) {}

  /// One driver's view of the port. Not thread-safe. It must be destroyed before the port.
  class User final : public DatagramSocket {
   public:
    User(SharedPort& port, Fd socket) : port_(port), socket_(std::move(socket)) {}
    User(const User&) = delete;
    User& operator=(const User&) = delete;
    ~User() override;

    uint64_t send(const Address& to, ByteView datagrams, size_t size) override {
      return socket_.send(to, datagrams, size);
    }
    bool receive(const std::function<void(ByteSpan)>& deliver) override;
    uint32_t capacity(size_t datagram_bytes) const override {
      return socket_.capacity(datagram_bytes);
    }
    int fd() const override { return socket_.fd(); }
    void subscribe(uint32_t channel) override;

    /// Is set when another user has filled the inbox. Wait for it as well as for `fd`.
    io::Event has_inbox;

   private:
    SharedPort& port_;
    UdpSocket socket_;         // A duplicate, because each descriptor can be watched only once.
    std::deque<Bytes> inbox_;  // Guarded by the port's mutex, as is `inbox_bytes_`.
    size_t inbox_bytes_ = 0;
  };

  Result<std::unique_ptr<User>> add_user();

 private:
  const Fd socket_;
  std::mutex mutex_;
  std::map<uint32_t, User*> subscribers_;  // by channel
};

}  // namespace mendcast::multicast
