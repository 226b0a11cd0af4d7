#include "common/multicast/udp.h"

#include <netinet/in.h>
#include <netinet/udp.h>
#include <poll.h>
#include <sys/socket.h>

#include <bit>
#include <cstring>

#include "common/multicast/datagram.h"

namespace mendcast::multicast {
namespace {

constexpr Duration full_buffer_timeout = 100ms;
// Receive offload coalesces datagrams into messages of up to this size.
constexpr size_t max_message_bytes = 64 * KiB;
constexpr int messages_per_read = 16;
constexpr int reads_per_call = 4;

// The buffers for receiving one message, which is one datagram or several of equal size.
struct MessageBuffer {
  iovec vector;
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control;
};

// Estimates how much of a socket's buffer one datagram uses. The kernel rounds the allocation up to
// a power of two and adds bookkeeping. It also frees this memory lazily, a quarter of the buffer at
// a time.
size_t charged_bytes(size_t datagram_bytes) {
  return (std::bit_ceil(std::max(datagram_bytes, default_datagram_bytes) + 512) + 256) * 4 / 3;
}

size_t datagram_size(const mmsghdr& message) {
  int size = static_cast<int>(message.msg_len);
  const cmsghdr* option = CMSG_FIRSTHDR(&message.msg_hdr);
  if (option != nullptr && option->cmsg_level == SOL_UDP && option->cmsg_type == UDP_GRO)
    std::memcpy(&size, CMSG_DATA(option), sizeof size);
  return size;
}

}  // namespace

UdpSocket::UdpSocket(Fd socket)
    : socket_(std::move(socket)), buffer_(messages_per_read * max_message_bytes) {
  const int on = 1;
  const int none = 0;
  setsockopt(fd(), SOL_UDP, UDP_GRO, &on, sizeof on);
  segmenting_ = setsockopt(fd(), SOL_UDP, UDP_SEGMENT, &none, sizeof none) == 0;
}

uint64_t UdpSocket::send(const Address& to, ByteView datagrams, size_t size) {
  const size_t header_size = ethernet_bytes + ip_and_udp_bytes(to.ip);
  if (segmenting_ && datagrams.size() > size) {
    if (send_once(to, datagrams, size)) {
      return datagrams.size() + divide_up(datagrams.size(), size) * header_size;
    }
    // Fall back to sending the datagrams individually. That also works for datagrams that exceed
    // the route's MTU, because the kernel then fragments them.
    if (errno != EIO && errno != EINVAL && errno != EMSGSIZE) return 0;
    if (errno != EMSGSIZE) segmenting_ = false;  // The device does not support offload.
  }
  uint64_t sent = 0;
  for (size_t at = 0; at < datagrams.size(); at += size) {
    const ByteView datagram = datagrams.subspan(at, std::min(size, datagrams.size() - at));
    if (send_once(to, datagram, 0)) sent += datagram.size() + header_size;
  }
  return sent;
}

bool UdpSocket::send_once(const Address& to, ByteView bytes, uint16_t segment_bytes) {
  NativeAddress name(to, is_ipv6_);
  iovec vector{const_cast<uint8_t*>(bytes.data()), bytes.size()};
  msghdr message{
      .msg_name = name.data(), .msg_namelen = name.size, .msg_iov = &vector, .msg_iovlen = 1};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof segment_bytes)> control{};
  if (segment_bytes > 0) {
    message.msg_control = control.data();
    message.msg_controllen = control.size();
    cmsghdr* option = CMSG_FIRSTHDR(&message);
    option->cmsg_level = SOL_UDP;
    option->cmsg_type = UDP_SEGMENT;
    option->cmsg_len = CMSG_LEN(sizeof segment_bytes);
    std::memcpy(CMSG_DATA(option), &segment_bytes, sizeof segment_bytes);
  }
  if (sendmsg(fd(), &message, 0) >= 0) return true;
  // The caller may hold a lock, so this rare wait must block the thread.
  pollfd polled{fd(), POLLOUT, 0};
  return errno == EAGAIN && poll(&polled, 1, full_buffer_timeout / 1ms) > 0 &&
         sendmsg(fd(), &message, 0) >= 0;
}

bool UdpSocket::receive(const std::function<void(ByteSpan)>& deliver) {
  std::array<MessageBuffer, messages_per_read> buffers{};
  std::array<mmsghdr, messages_per_read> messages{};
  for (int reads = 0; reads < reads_per_call; ++reads) {
    for (int i = 0; i < messages_per_read; ++i) {
      buffers[i].vector = {&buffer_[i * max_message_bytes], max_message_bytes};
      messages[i].msg_hdr = {.msg_iov = &buffers[i].vector,
                             .msg_iovlen = 1,
                             .msg_control = buffers[i].control.data(),
                             .msg_controllen = buffers[i].control.size()};
    }
    const int count = recvmmsg(fd(), messages.data(), messages_per_read, 0, nullptr);
    if (count <= 0) return reads > 0;
    for (int i = 0; i < count; ++i) {
      const ByteSpan bytes = ByteSpan(buffer_).subspan(i * max_message_bytes, messages[i].msg_len);
      const size_t size = datagram_size(messages[i]);
      for (size_t at = 0; at < bytes.size(); at += size)
        deliver(bytes.subspan(at, std::min(size, bytes.size() - at)));
    }
    if (count < messages_per_read) break;
  }
  return true;
}

uint32_t UdpSocket::capacity(size_t datagram_bytes) const {
  int bytes = 0;
  socklen_t size = sizeof bytes;
  getsockopt(fd(), SOL_SOCKET, SO_RCVBUF, &bytes, &size);
  return bytes / charged_bytes(datagram_bytes);
}

}  // namespace mendcast::multicast
