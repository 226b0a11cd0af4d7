#include "common/rpc/socket.h"

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/multicast.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ip/udp.hpp>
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
using asio::ip::address_v4;
using asio::ip::tcp;
using asio::ip::udp;

constexpr int wanted_udp_buffer_bytes = 4 * MiB;  // The kernel may grant less.
constexpr uint32_t udp_header_bytes = 8;

// Calls `set_up`, which creates an Asio socket and may throw, and returns the socket's descriptor.
// An exception becomes an error that names `action` and `address`.
template <typename SetUp>
Result<Fd> make_socket(std::string_view action, Address address, SetUp set_up) {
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

udp::socket large_buffer_udp_socket(asio::io_context& context) {
  udp::socket socket(context, udp::v4());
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
}

// Returns true if a socket that is bound to `address` would keep multicast groups off a chosen
// port.
bool overlaps_groups(Address address) { return address.ip == 0 && address.port != 0; }

// Returns a UDP socket that is connected to `peer`. Connecting makes the kernel choose a route, but
// sends no packet.
Result<Fd> connected_udp_socket(uint32_t local_ip, Address peer) {
  Fd fd(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  const udp::endpoint local(address_v4(local_ip), 0), remote(address_v4(peer.ip), peer.port);
  if (!fd || bind(fd.get(), local.data(), local.size()) != 0 ||
      connect(fd.get(), remote.data(), remote.size()) != 0)
    return os_error("find a route to", to_string(peer));
  return fd;
}

Address address_by(int (*get_name)(int, sockaddr*, socklen_t*), const Fd& socket) {
  sockaddr_in name{};
  socklen_t size = sizeof name;
  get_name(socket.get(), reinterpret_cast<sockaddr*>(&name), &size);
  return {ntohl(name.sin_addr.s_addr), ntohs(name.sin_port)};
}

}  // namespace

std::string to_string(Address address) {
  return fmt::format("{}:{}", address_v4(address.ip).to_string(), address.port);
}

Result<std::string> check_host_port(const std::string& text) {
  const std::vector<std::string> parts = split(text, ':');
  const auto port = parts.size() == 2 ? parse_number(parts[1]) : std::nullopt;
  const auto fits_host = [](char c) {
    return std::isalnum(uint8_t(c)) || c == '.' || c == '-' || c == '_';
  };
  if (port && *port <= 65535 && !parts[0].empty() && std::ranges::all_of(parts[0], fits_host))
    return text;
  return fail(ErrorKind::invalid,
              "'{}' is not HOST:PORT; write an IPv4 address or a name, like 127.0.0.1:7400",
              escape(text));
}

Result<std::string> check_host_ports(const std::string& text) {
  std::vector<std::string> addresses;
  for (const std::string& item : split(text, ','))
    addresses.push_back(TRY(check_host_port(std::string(trim_spaces(item)))));
  return join(addresses, ",");
}

Result<Fd> listen_on(Address address) {
  return make_socket("listen on", address, [&](asio::io_context& context) {
    return tcp::acceptor(context, {address_v4(address.ip), address.port});
  });
}

Result<uint32_t> source_ip_for(Address peer) {
  return local_address(TRY(connected_udp_socket(0, peer))).ip;
}

Result<Fd> open_udp(Address address) {
  return make_socket("use the UDP port", address, [&](asio::io_context& context) {
    udp::socket socket = large_buffer_udp_socket(context);
    if (overlaps_groups(address)) share_port_with_groups(socket.native_handle());
    socket.bind({address_v4(address.ip), address.port});
    return socket;
  });
}

Result<Fd> split_udp_port(const Fd& first, std::string_view prefix) {
  const Address address = local_address(first);
  const udp::endpoint local(address_v4(address.ip), address.port);
  const uint32_t wanted = static_cast<uint8_t>(prefix[0]) << 8 | static_cast<uint8_t>(prefix[1]);
  // This BPF program returns the index of the socket that receives a datagram. Sockets are numbered
  // in the order in which they were bound.
  std::array<sock_filter, 4> instructions = {
      {BPF_STMT(BPF_LD | BPF_H | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, wanted, 0, 1),
       BPF_STMT(BPF_RET | BPF_K, 1), BPF_STMT(BPF_RET | BPF_K, 0)}};
  const sock_fprog program{instructions.size(), instructions.data()};
  const int on = 1;
  Fd second(socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (second && overlaps_groups(address)) share_port_with_groups(second.get());
  if (!second || setsockopt(first.get(), SOL_SOCKET, SO_REUSEPORT, &on, sizeof on) != 0 ||
      setsockopt(second.get(), SOL_SOCKET, SO_REUSEPORT, &on, sizeof on) != 0 ||
      bind(second.get(), local.data(), local.size()) != 0 ||
      setsockopt(second.get(), SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &program, sizeof program) != 0)
    return os_error("share the UDP port", to_string(address));
  return second;
}

Result<> send_multicast_from(int socket, uint32_t interface_ip) {
  const in_addr interface{htonl(interface_ip)};
  const int hops = Address{interface_ip}.is_loopback() ? 0 : 1;
  if (interface_ip != 0 &&
      setsockopt(socket, IPPROTO_IP, IP_MULTICAST_IF, &interface, sizeof interface) == 0 &&
      setsockopt(socket, IPPROTO_IP, IP_MULTICAST_TTL, &hops, sizeof hops) == 0) {
    return {};
  }
  return fail(ErrorKind::io, "cannot multicast from {}: no interface has that address",
              address_v4(interface_ip).to_string());
}

Result<Fd> join_multicast(Address group, uint32_t interface_ip) {
  return make_socket("join the multicast group", group, [&](asio::io_context& context) {
    udp::socket socket = large_buffer_udp_socket(context);
    share_port_with_groups(socket.native_handle());
    socket.bind({address_v4(group.ip), group.port});
    socket.set_option(
        asio::ip::multicast::join_group(address_v4(group.ip), address_v4(interface_ip)));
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

Address local_address(const Fd& socket) { return address_by(getsockname, socket); }
Address peer_address(const Fd& socket) { return address_by(getpeername, socket); }

Interface interface_of(uint32_t ip) {
  const auto ip_of = [](const sockaddr* address) {
    return ntohl(reinterpret_cast<const sockaddr_in*>(address)->sin_addr.s_addr);
  };
  Interface found;
  ifreq request{};
  if (ifaddrs* all = nullptr; getifaddrs(&all) == 0) {
    for (const ifaddrs* entry = all; entry != nullptr; entry = entry->ifa_next) {
      if (entry->ifa_addr != nullptr && entry->ifa_addr->sa_family == AF_INET &&
          ip_of(entry->ifa_addr) == ip) {
        std::strncpy(request.ifr_name, entry->ifa_name, IFNAMSIZ - 1);
        found.netmask = ip_of(entry->ifa_netmask);
      }
    }
    freeifaddrs(all);
  }
  const Fd fd(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (ioctl(fd.get(), SIOCGIFMTU, &request) == 0) found.mtu = request.ifr_mtu;
  return found;
}

std::optional<size_t> route_mtu(uint32_t local_ip, Address peer) {
  const Result<Fd> fd = connected_udp_socket(local_ip, peer);
  int mtu = 0;
  socklen_t size = sizeof mtu;
  if (!fd || getsockopt(fd->get(), IPPROTO_IP, IP_MTU, &mtu, &size) != 0) return std::nullopt;
  return mtu;
}

bool wait_until_ready(int fd, short events, Duration timeout) {
  pollfd watched{fd, events, 0};
  const auto milliseconds = std::chrono::ceil<std::chrono::milliseconds>(timeout).count();
  return TEMP_FAILURE_RETRY(poll(&watched, 1, std::max<int>(milliseconds, 0))) > 0;
}

void limit_unsent_bytes(int tcp_socket) {
  setsockopt(tcp_socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &limits::unsent_socket_bytes,
             sizeof limits::unsent_socket_bytes);
}

}  // namespace mendcast
