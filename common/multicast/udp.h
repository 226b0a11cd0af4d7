// A UDP socket that sends and receives datagrams in batches. With segmentation offload (GSO) and
// receive offload (GRO), one system call transfers dozens of them.
#pragma once

#include <functional>

#include "common/rpc/socket.h"

namespace mendcast::multicast {

/// What a Driver needs from a socket. A simulated network implements it too.
class DatagramSocket {
 public:
  virtual ~DatagramSocket() = default;

  /// Sends `datagrams`, which are contiguous and have `size` bytes each, except that the last may
  /// be shorter. Returns the bytes that the kernel accepted, including packet headers. Datagrams
  /// that it rejects are treated as lost in the network.
  virtual uint64_t send(const Address& to, ByteView datagrams, size_t size) = 0;

  /// Calls `deliver` for each datagram that has arrived, up to a fixed limit. Returns false if
  /// there were none.
  virtual bool receive(const std::function<void(ByteSpan)>& deliver) = 0;

  /// Returns how many datagrams of this size fit in the receive buffer that the kernel granted.
  virtual uint32_t capacity(size_t datagram_bytes) const = 0;
  virtual int fd() const = 0;

  /// Announces that this socket's owner has a stream with the channel id `channel`. It matters only
  /// if the port is shared.
  virtual void subscribe(uint32_t /*channel*/) {}

  /// The limits on one call to `send`.
  static constexpr size_t max_bytes = 64000;
  static constexpr size_t max_datagrams = 64;
};

class UdpSocket final : public DatagramSocket {
 public:
  explicit UdpSocket(Fd socket);

  uint64_t send(const Address& to, ByteView datagrams, size_t size) override;
  bool receive(const std::function<void(ByteSpan)>& deliver) override;
  uint32_t capacity(size_t datagram_bytes) const override;
  int fd() const override { return socket_.get(); }

 private:
  bool send_once(const Address& to, ByteView bytes, uint16_t segment_bytes);

  Fd socket_;
  const bool is_ipv6_ = is_ipv6_socket(socket_.get());
  bool segmenting_;
  Bytes buffer_;
};

}  // namespace mendcast::multicast
