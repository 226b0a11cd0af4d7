// IPv4 addresses and socket creation. This header hides Asio. Each socket is returned as a
// non-blocking file descriptor, for use by one thread.
#pragma once

#include <array>
#include <optional>
#include <stop_token>

#include "common/base/file.h"
#include "common/base/limits.h"

namespace mendcast {

struct Address {
  uint32_t ip = 0;  ///< In host byte order.
  uint16_t port = 0;

  bool is_loopback() const { return ip >> 24 == 127; }
  bool is_multicast() const { return ip >> 28 == 14; }
  auto operator<=>(const Address&) const = default;
};

std::string to_string(Address address);

/// Returns `text` if it has the form HOST:PORT. The host is not resolved.
Result<std::string> check_host_port(const std::string& text);
/// Validates a comma-separated list of HOST:PORT, and returns it without spaces around the items.
Result<std::string> check_host_ports(const std::string& text);
/// Resolves HOST:PORT, and returns the host's first address.
Result<Address> resolve(const std::string& host_port);

Result<Fd> listen_on(Address address);
Result<Fd> connect_to(Address address, std::stop_token stop);

Result<Fd> open_udp(Address address);

/// Opens a second socket on the same UDP port as `first`. The kernel delivers datagrams that begin
/// with the two bytes of `prefix` to the new socket, and all others to `first`.
Result<Fd> split_udp_port(const Fd& first, std::string_view prefix);

/// Makes `socket` send multicast from the interface that has `interface_ip`, with a TTL of 1, or 0
/// on loopback. Call it before sending any multicast, so that the default route never chooses the
/// interface.
Result<> send_multicast_from(int socket, uint32_t interface_ip);

/// Opens a UDP socket that receives only the multicast for `group`, on the interface that has
/// `interface_ip`.
Result<Fd> join_multicast(Address group, uint32_t interface_ip);

/// Makes the kernel drop every datagram whose payload does not have the four bytes of `tag` at
/// `offset`.
Result<> filter_udp(int socket, uint32_t offset, std::array<uint8_t, 4> tag);

Address local_address(const Fd& socket);
Address peer_address(const Fd& socket);

/// Returns the local IP address from which this host would reach `peer`. No packet is sent.
Result<uint32_t> source_ip_for(Address peer);

struct Interface {
  size_t mtu = 1500;
  uint32_t netmask = UINT32_MAX;
};

/// Describes the network interface that has the address `ip`. Returns the default values if there
/// is none.
Interface interface_of(uint32_t ip);

/// Returns the MTU of the route from `local_ip` to `peer`, as far as the kernel knows it, or
/// std::nullopt if there is no route. No packet is sent.
std::optional<size_t> route_mtu(uint32_t local_ip, Address peer);

/// Waits for the poll(2) `events` on `fd`. Returns false on a timeout.
bool wait_until_ready(int fd, short events, Duration timeout);

/// Keeps the kernel from queueing megabytes for a peer that does not read.
void limit_unsent_bytes(int tcp_socket);

}  // namespace mendcast
