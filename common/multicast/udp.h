// A UDP socket that sends and receives datagrams in batches. With segmentation offload (GSO) and
// receive offload (GRO), one system call transfers dozens of them.
#pragma once

#include <functional>

#include "common/rpc/socket.h"

namespace mendcast::multicast {

class UdpSocket {
 public:
  explicit UdpSocket(Fd socket);

  /// Sends `datagrams`, which are contiguous and have `size` bytes each, except that the last may
  /// be shorter. Returns the bytes that the kernel accepted, including packet headers. Datagrams
  /// that it rejects are treated as lost in the network.
  uint64_t send(Address to, ByteView datagrams, size_t size);

  /// Calls `deliver` for each datagram that has arrived, up to a fixed limit. Returns false if
  /// there were none.
  bool receive(const std::function<void(ByteSpan)>& deliver);

  /// Returns how many datagrams of this size fit in the receive buffer that the kernel granted.
  uint32_t capacity(size_t datagram_bytes) const;
  int fd() const { return socket_.get(); }

  /// The limits on one call to `send`.
  static constexpr size_t max_bytes = 64000;
  static constexpr size_t max_datagrams = 64;

 private:
  bool send_once(Address to, ByteView bytes, uint16_t segment_bytes);

  Fd socket_;
  bool segmenting_;
  Bytes buffer_;
};

}  // namespace mendcast::multicast
