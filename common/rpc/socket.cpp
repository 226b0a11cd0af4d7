#include "common/rpc/socket.h"

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ip/udp.hpp>
#include <boost/asio/ip/v6_only.hpp>
#include <fcntl.h>
#include <ifaddrs.h>
#include <linux/filter.h>
#include <net/if.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <bit>
#include <cstring>

#include "common/base/error.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

namespace asio = boost::asio;
using asio::ip::tcp;
using asio::ip::udp;

constexpr int wanted_udp_buffer_bytes = 4 * MiB;  // The kernel may grant less.
constexpr uint32_t udp_header_bytes = 8;
constexpr int ipv6_multicast_all = 29;  // IPV6_MULTICAST_ALL, which older C libraries lack.

// Calls `set_up`, which creates an Asio socket and may throw, and returns the socket's descriptor.
// An exception becomes an error that names `action` and `address`.
template <typename SetUp>
Result<Fd> make_socket(std::string_view action, const Address& address, SetUp set_up) {
  try {
    asio::io_context context;
    auto socket = set_up(context);
    socket.native_non_blocking(true);
    Fd fd(socket.release());
    fcntl(fd.get(), F_SETFD, FD_CLOEXEC);
    return fd;
  } catch (const boost::system::system_error& error) {
    Error failure = os_error(action, to_string(address), error.code().value());
    if (error.code().value() == EADDRINUSE) {
      failure.message += address.is_multicast()
                             ? "; move the program that has this UDP port to another one, or "
                               "change the controller's --multicast"
                             : "; choose another port, or 0 for any";
    }
    if (error.code().value() == EADDRNOTAVAIL)
      failure.message += "; use an address of this machine";
    return failure;
  }
}

udp::socket large_buffer_udp_socket(asio::io_context& context, const Ip& ip) {
  udp::socket socket(context, ip.is_v6() ? udp::v6() : udp::v4());
  if (ip.is_v6()) socket.set_option(asio::ip::v6_only(false));
  socket.set_option(udp::socket::receive_buffer_size(wanted_udp_buffer_bytes));
  socket.set_option(udp::socket::send_buffer_size(wanted_udp_buffer_bytes));
  return socket;
}

// Lets multicast groups use the port of `socket` too, and keeps the datagrams of groups that it has
// not joined away from it. Call it before binding.
void share_port_with_groups(int socket) {
  const int on = 1;
  const int off = 0;
  setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(socket, IPPROTO_IP, IP_MULTICAST_ALL, &off, sizeof off);
  setsockopt(socket, IPPROTO_IPV6, ipv6_multicast_all, &off, sizeof off);
}

// Returns true if a socket that is bound to `address` would keep multicast groups off a chosen
// port.
bool overlaps_groups(const Address& address) {
  return address.ip.is_unspecified() && address.port != 0;
}

// Returns a UDP socket that is connected to `peer`. Connecting makes the kernel choose a route, but
// sends no packet. `local_ip` is ignored if it is of the other family.
Result<Fd> connected_udp_socket(const Ip& local_ip, const Address& peer) {
  NativeAddress local({local_ip}), remote(peer);
  Fd fd(socket(remote.family(), SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (!fd || (local.family() == remote.family() && bind(fd.get(), local.data(), local.size) != 0) ||
      connect(fd.get(), remote.data(), remote.size) != 0)
    return os_error("find a route to", to_string(peer));
  return fd;
}

Address address_by(int (*get_name)(int, sockaddr*, socklen_t*), int socket) {
  NativeAddress name;
  get_name(socket, name.data(), &name.size);
  return from_native(name.data());
}

// An IPv4 address identifies its interface by itself, even one such as 127.0.0.2 that is not
// listed.
ip_mreqn ipv4_interface(const Ip& interface_ip) {
  if (interface_ip.is_v6())
    return {.imr_ifindex = static_cast<int>(interface_of(interface_ip).index)};
  return {.imr_address = {htonl(interface_ip.to_v4().to_uint())}};
}

Bytes bytes_in(const Ip& ip) {
  const auto copy = [](const auto& bytes) { return Bytes(bytes.begin(), bytes.end()); };
  return ip.is_v6() ? copy(ip.to_v6().to_bytes()) : copy(ip.to_v4().to_bytes());
}

}  // namespace

Result<Fd> listen_on(const Address& address) {
  return make_socket("listen on", address, [&](asio::io_context& context) {
    const tcp::endpoint local(address.ip, address.port);
    tcp::acceptor acceptor(context, local.protocol());
    if (address.ip.is_v6()) acceptor.set_option(asio::ip::v6_only(false));
    acceptor.set_option(tcp::acceptor::reuse_address(true));
    acceptor.bind(local);
    acceptor.listen();
    return acceptor;
  });
}

Result<Ip> source_ip_for(const Address& peer) {
  return local_address(TRY(connected_udp_socket({}, peer))).ip;
}

Result<Fd> open_udp(const Address& address) {
  return make_socket("use the UDP port", address, [&](asio::io_context& context) {
    udp::socket socket = large_buffer_udp_socket(context, address.ip);
    if (overlaps_groups(address)) share_port_with_groups(socket.native_handle());
    socket.bind({address.ip, address.port});
    return socket;
  });
}

Result<Fd> split_udp_port(const Fd& first, std::string_view prefix) {
  const Address address = local_address(first);
  NativeAddress local(address);
  const uint32_t wanted = static_cast<uint8_t>(prefix[0]) << 8 | static_cast<uint8_t>(prefix[1]);
  // This BPF program returns the index of the socket that receives a datagram. Sockets are numbered
  // in the order in which they were bound.
  std::array<sock_filter, 4> instructions = {
      {BPF_STMT(BPF_LD | BPF_H | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, wanted, 0, 1),
       BPF_STMT(BPF_RET | BPF_K, 1), BPF_STMT(BPF_RET | BPF_K, 0)}};
  const sock_fprog program{instructions.size(), instructions.data()};
  const int on = 1;
  const int off = 0;
  Fd second(socket(local.family(), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  setsockopt(second.get(), IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
  if (second && overlaps_groups(address)) share_port_with_groups(second.get());
  if (!second || setsockopt(first.get(), SOL_SOCKET, SO_REUSEPORT, &on, sizeof on) != 0 ||
      setsockopt(second.get(), SOL_SOCKET, SO_REUSEPORT, &on, sizeof on) != 0 ||
      bind(second.get(), local.data(), local.size) != 0 ||
      setsockopt(second.get(), SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &program, sizeof program) != 0)
    return os_error("share the UDP port", to_string(address));
  return second;
}

// An IPv6 socket may send to groups of both families, so it gets the options of both.
Result<> send_multicast_from(int socket, const Ip& interface_ip) {
  const ip_mreqn interface = ipv4_interface(interface_ip);
  const unsigned index = interface_of(interface_ip).index;
  const int hops = interface_ip.is_loopback() ? 0 : 1;
  const auto set = [&](int level, int option, const auto& value) {
    return setsockopt(socket, level, option, &value, sizeof value) == 0;
  };
  if (!interface_ip.is_unspecified() && set(IPPROTO_IP, IP_MULTICAST_IF, interface) &&
      set(IPPROTO_IP, IP_MULTICAST_TTL, hops) &&
      (!is_ipv6_socket(socket) || (index != 0 && set(IPPROTO_IPV6, IPV6_MULTICAST_IF, index) &&
                                   set(IPPROTO_IPV6, IPV6_MULTICAST_HOPS, hops))))
    return {};
  return fail(ErrorKind::io, "cannot multicast from {}: no interface has that address",
              interface_ip.to_string());
}

Result<Fd> join_multicast(const Address& group, const Ip& interface_ip) {
  return make_socket("join the multicast group", group, [&](asio::io_context& context) {
    udp::socket socket = large_buffer_udp_socket(context, group.ip);
    share_port_with_groups(socket.native_handle());
    const auto join = [&](int level, int option, const auto& request) {
      if (setsockopt(socket.native_handle(), level, option, &request, sizeof request) != 0)
        throw boost::system::system_error(errno, boost::system::system_category());
    };
    if (group.ip.is_v6()) {
      const asio::ip::address_v6 scoped(group.ip.to_v6().to_bytes(),
                                        interface_of(interface_ip).index);
      socket.bind({scoped, group.port});
      join(IPPROTO_IPV6, IPV6_JOIN_GROUP,
           ipv6_mreq{std::bit_cast<in6_addr>(scoped.to_bytes()),
                     static_cast<unsigned>(scoped.scope_id())});
    } else {
      socket.bind({group.ip, group.port});
      ip_mreqn request = ipv4_interface(interface_ip);
      request.imr_multiaddr = {htonl(group.ip.to_v4().to_uint())};
      join(IPPROTO_IP, IP_ADD_MEMBERSHIP, request);
    }
    return socket;
  });
}

Result<> filter_udp(int socket, uint32_t offset, std::array<uint8_t, 4> tag) {
  const uint32_t wanted = ntohl(std::bit_cast<uint32_t>(tag));
  std::array<sock_filter, 4> instructions = {
      {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, udp_header_bytes + offset),
       BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, wanted, 0, 1), BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
       BPF_STMT(BPF_RET | BPF_K, 0)}};
  const sock_fprog program{instructions.size(), instructions.data()};
  if (setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program) == 0) return {};
  return os_error("filter", "a UDP socket");
}

Address local_address(const Fd& socket) { return address_by(getsockname, socket.get()); }
Address peer_address(const Fd& socket) { return address_by(getpeername, socket.get()); }

bool Interface::is_on_subnet(const Ip& other) const {
  const Bytes own = bytes_in(ip), mask = bytes_in(netmask), theirs = bytes_in(other);
  bool is_same = index != 0 && own.size() == theirs.size() && own.size() == mask.size();
  for (size_t i = 0; is_same && i < own.size(); ++i)
    is_same = ((own[i] ^ theirs[i]) & mask[i]) == 0;
  return is_same || other == ip;
}

Interface interface_of(const Ip& ip) {
  Interface found{.ip = ip};
  ifreq request{};
  if (ifaddrs* all = nullptr; getifaddrs(&all) == 0) {
    for (const ifaddrs* entry = all; entry != nullptr; entry = entry->ifa_next) {
      if (entry->ifa_addr == nullptr || entry->ifa_netmask == nullptr ||
          from_native(entry->ifa_addr).ip != ip)
        continue;
      std::strncpy(request.ifr_name, entry->ifa_name, IFNAMSIZ - 1);
      found.index = if_nametoindex(entry->ifa_name);
      found.netmask = from_native(entry->ifa_netmask).ip;
    }
    freeifaddrs(all);
  }
  const Fd fd(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (ioctl(fd.get(), SIOCGIFMTU, &request) == 0) found.mtu = request.ifr_mtu;
  return found;
}

std::optional<size_t> max_datagram_bytes(const Ip& local_ip, const Address& peer) {
  const Result<Fd> fd = connected_udp_socket(local_ip, peer);
  const bool is_v6 = peer.ip.is_v6();
  int mtu = 0;
  socklen_t size = sizeof mtu;
  if (!fd || getsockopt(fd->get(), is_v6 ? IPPROTO_IPV6 : IPPROTO_IP, is_v6 ? IPV6_MTU : IP_MTU,
                        &mtu, &size) != 0)
    return std::nullopt;
  return mtu - ip_and_udp_bytes(peer.ip);
}

bool is_ipv6_socket(int socket) {
  int family = 0;
  socklen_t size = sizeof family;
  return getsockopt(socket, SOL_SOCKET, SO_DOMAIN, &family, &size) == 0 && family == AF_INET6;
}

size_t ip_header_bytes_of(int socket) {
  return ip_and_udp_bytes(address_by(getsockname, socket).ip) - udp_header_bytes;
}

bool is_ready(int fd, short events) {
  pollfd watched{fd, events, 0};
  return TEMP_FAILURE_RETRY(poll(&watched, 1, 0)) > 0;
}

void limit_unsent_bytes(int tcp_socket) {
  setsockopt(tcp_socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &limits::unsent_socket_bytes,
             sizeof limits::unsent_socket_bytes);
}

}  // namespace mendcast
