// IPv4 addresses, and the making of sockets. Asio stays behind this header. What comes out is a
// non-blocking descriptor for one thread to use.
#pragma once

#include <array>
#include <optional>
#include <stop_token>

#include "common/base/file.h"
#include "common/base/limits.h"

namespace mendcast {

struct Address {
  uint32_t ip = 0;  ///< In host order.
  uint16_t port = 0;

  bool is_loopback() const { return ip >> 24 == 127; }
  bool is_multicast() const { return ip >> 28 == 14; }
  auto operator<=>(const Address&) const = default;
};

std::string to_string(Address address);

/// Gives `text` back if it has the form HOST:PORT. The host is not looked up.
Result<std::string> check_host_port(const std::string& text);
/// The same for HOST:PORT,HOST:PORT,... It takes out spaces after the commas.
Result<std::string> check_host_ports(const std::string& text);
/// The first of its addresses.
Result<Address> resolve(const std::string& host_port);

Result<Fd> listen_on(Address address);
Result<Fd> connect_to(Address address, std::stop_token stop);

Result<Fd> open_udp(Address address);

/// A second socket on the port of `first`. The kernel gives it the datagrams that begin with the
/// two bytes of `mark`, and `first` all others.
Result<Fd> split_udp_port(const Fd& first, std::string_view mark);

/// Comes before any multicast is sent, so that the default route never chooses the interface.
Result<> send_multicast_from(int socket, uint32_t interface_ip);

/// A UDP socket that hears `group` on the interface that has `interface_ip`, and nothing else.
Result<Fd> join_multicast(Address group, uint32_t interface_ip);

/// Has the kernel drop the datagrams that lack the four bytes of `mark` at `offset`.
Result<> filter_udp(int socket, uint32_t offset, std::array<uint8_t, 4> mark);

Address local_address(const Fd& socket);
Address peer_address(const Fd& socket);

/// The address from which this host would reach `peer`. Nothing is sent.
Result<uint32_t> source_ip_for(Address peer);

struct Interface {
  size_t mtu = 1500;
  uint32_t netmask = UINT32_MAX;
};

/// The one that has `ip`, or the defaults if there is none.
Interface interface_of(uint32_t ip);

/// Of the route from `own_ip` to `peer`, as far as the kernel knows it. Nothing is sent.
std::optional<size_t> route_mtu(uint32_t own_ip, Address peer);

/// Waits for poll(2)'s `events`. False when the time is up.
bool wait_until_ready(int fd, short events, Duration timeout);

/// Keeps the kernel from queueing megabytes for a peer that does not read.
void limit_unsent_bytes(int tcp_socket);

}  // namespace mendcast
