// Datagrams in bulk. With segmentation and receive offload, one system call moves dozens.
#pragma once

#include <functional>

#include "common/rpc/socket.h"

namespace mendcast::multicast {

class UdpSocket {
 public:
  explicit UdpSocket(Fd socket);

  /// Sends `datagrams`, which are of `size` bytes each except that the last may be shorter. Gives
  /// the bytes that the kernel took, with packet headers. The rest count as lost on the way.
  uint64_t send(Address to, ByteView datagrams, size_t size);

  /// Hands over datagrams that have arrived, a bounded number of them. False if there were none.
  bool receive(const std::function<void(ByteSpan)>& deliver);

  /// How many datagrams of this size the receive buffer that the kernel granted can hold.
  uint32_t capacity(size_t datagram_bytes) const;
  int fd() const { return socket_.get(); }

  /// The most bytes that `send` takes at once.
  static constexpr size_t max_bytes = 64000;
  static constexpr size_t max_datagrams = 64;

 private:
  bool send_once(Address to, ByteView bytes, uint16_t segment_bytes);

  Fd socket_;
  bool segmenting_;
  Bytes buffer_;
};

}  // namespace mendcast::multicast
