// Creates sockets. Each is returned as a non-blocking file descriptor, for use by one thread. A
// socket that is bound to the IPv6 address :: serves IPv4 too.
#pragma once

#include <array>
#include <optional>

#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/rpc/address.h"
#include "common/rpc/descriptor.h"

namespace mendcast {

Result<Fd> listen_on(const Address& address);

Result<Fd> open_udp(const Address& address);

/// Opens a second socket on the same UDP port as `first`. The kernel delivers datagrams that begin
/// with the two bytes of `prefix` to the new socket, and all others to `first`.
Result<Fd> split_udp_port(const Fd& first, std::string_view prefix);

/// Makes `socket` send multicast from the interface that has `interface_ip`, with a TTL of 1, or 0
/// on loopback. Call it before sending any multicast, so that the default route never chooses the
/// interface.
Result<> send_multicast_from(int socket, const Ip& interface_ip);

/// Opens a UDP socket that receives only the multicast for `group`, on the interface that has
/// `interface_ip`.
Result<Fd> join_multicast(const Address& group, const Ip& interface_ip);

/// Makes the kernel drop every datagram whose payload does not have the four bytes of `tag` at
/// `offset`.
Result<> filter_udp(int socket, uint32_t offset, std::array<uint8_t, 4> tag);

Address local_address(const Fd& socket);
Address peer_address(const Fd& socket);

/// Returns the local IP address from which this host would reach `peer`. No packet is sent.
Result<Ip> source_ip_for(const Address& peer);

struct Interface {
  unsigned index = 0;
  size_t mtu = 1500;
  Ip ip;
  Ip netmask;

  /// Returns true if `other` is on the subnet of `ip`.
  bool is_on_subnet(const Ip& other) const;
};

/// Describes the network interface that has the address `ip`. If there is none, the index is 0, and
/// the subnet has only `ip`.
Interface interface_of(const Ip& ip);

/// Returns the size of the IP and UDP headers of a datagram to `ip`.
inline size_t ip_and_udp_bytes(const Ip& ip) { return (ip.is_v6() ? 40 : 20) + 8; }

/// Returns the largest UDP payload that fits the route from `local_ip` to `peer`, as far as the
/// kernel knows it, or std::nullopt if there is no route. No packet is sent.
std::optional<size_t> max_datagram_bytes(const Ip& local_ip, const Address& peer);

}  // namespace mendcast
