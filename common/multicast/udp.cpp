#include "common/multicast/udp.h"

#include <netinet/in.h>
#include <netinet/udp.h>
#include <poll.h>
#include <sys/socket.h>

#include <cstring>

#include "common/multicast/datagram.h"

namespace mendcast::multicast {
namespace {

// What the kernel charges a socket for one datagram: two kibibytes of buffer and its bookkeeping.
// It also frees that memory lazily, a quarter of the buffer at a time.
constexpr int charged_bytes = 2304 * 4 / 3;
constexpr int reads_per_call = 64;

}  // namespace

UdpSocket::UdpSocket(Fd socket) : socket_(std::move(socket)), buffer_(64 * KiB) {
  const int on = 1;
  const int none = 0;
  setsockopt(fd(), SOL_UDP, UDP_GRO, &on, sizeof on);
  segmenting_ = setsockopt(fd(), SOL_UDP, UDP_SEGMENT, &none, sizeof none) == 0;
}

uint64_t UdpSocket::send(Address to, ByteView datagrams, size_t size) {
  if (segmenting_ && datagrams.size() > size) {
    if (send_once(to, datagrams, size)) {
      return datagrams.size() + divide_up(datagrams.size(), size) * framing_bytes;
    }
    if (errno != EIO && errno != EINVAL) return 0;
    segmenting_ = false;  // this device cannot
  }
  uint64_t sent = 0;
  for (size_t at = 0; at < datagrams.size(); at += size) {
    const ByteView datagram = datagrams.subspan(at, std::min(size, datagrams.size() - at));
    if (send_once(to, datagram, 0)) sent += datagram.size() + framing_bytes;
  }
  return sent;
}

bool UdpSocket::send_once(Address to, ByteView bytes, uint16_t segment_bytes) {
  sockaddr_in name{AF_INET, htons(to.port), {htonl(to.ip)}, {}};
  iovec vector{const_cast<uint8_t*>(bytes.data()), bytes.size()};
  msghdr message{
      .msg_name = &name, .msg_namelen = sizeof name, .msg_iov = &vector, .msg_iovlen = 1};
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
  return errno == EAGAIN && wait_until_ready(fd(), POLLOUT, 100ms) &&
         sendmsg(fd(), &message, 0) >= 0;
}

bool UdpSocket::receive(const std::function<void(ByteSpan)>& deliver) {
  for (int reads = 0; reads < reads_per_call; ++reads) {
    iovec vector{buffer_.data(), buffer_.size()};
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
    msghdr message{.msg_iov = &vector,
                   .msg_iovlen = 1,
                   .msg_control = control.data(),
                   .msg_controllen = control.size()};
    const ssize_t total = recvmsg(fd(), &message, 0);
    if (total < 0) return reads > 0;
    int size = static_cast<int>(total);
    const cmsghdr* option = CMSG_FIRSTHDR(&message);
    if (option != nullptr && option->cmsg_level == SOL_UDP && option->cmsg_type == UDP_GRO) {
      std::memcpy(&size, CMSG_DATA(option), sizeof size);
    }
    for (ssize_t at = 0; at < total; at += size) {
      deliver(ByteSpan(buffer_).subspan(at, std::min<ssize_t>(size, total - at)));
    }
  }
  return true;
}

uint32_t UdpSocket::capacity() const {
  int bytes = 0;
  socklen_t size = sizeof bytes;
  getsockopt(fd(), SOL_SOCKET, SO_RCVBUF, &bytes, &size);
  return bytes / charged_bytes;
}

}  // namespace mendcast::multicast
