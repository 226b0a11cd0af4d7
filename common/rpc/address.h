// IPv4 and IPv6 addresses, and their written form, HOST:PORT. An IPv6 host is written in brackets.
#pragma once

#include <boost/asio/ip/address.hpp>

#include "common/base/error.h"

namespace mendcast {

using Ip = boost::asio::ip::address;

/// An IPv4 address is always held as such, never as an IPv4-mapped IPv6 address.
struct Address {
  Ip ip;
  uint16_t port = 0;

  bool is_loopback() const { return ip.is_loopback(); }
  bool is_multicast() const { return ip.is_multicast(); }
  bool operator==(const Address&) const = default;
};

std::string to_string(const Address& address);

/// An address in the form that system calls take.
struct NativeAddress {
  NativeAddress() = default;
  /// With `is_for_ipv6_socket`, an IPv4 address is mapped into IPv6.
  explicit NativeAddress(const Address& address, bool is_for_ipv6_socket = false);

  sockaddr* data() { return reinterpret_cast<sockaddr*>(&storage); }
  int family() const { return storage.ss_family; }

  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
};
/// Converts an address of the family AF_INET or AF_INET6.
Address from_native(const sockaddr* native);

/// Returns `text` if it has the form HOST:PORT. The host is not resolved.
Result<std::string> check_host_port(const std::string& text);
/// Validates a comma-separated list of HOST:PORT, and returns it without spaces around the items.
Result<std::string> check_host_ports(const std::string& text);
/// Returns the host of HOST:PORT, without any brackets.
std::string host_of(const std::string& host_port);
/// Returns the address that HOST:PORT gives, or std::nullopt if it is malformed or has a name.
std::optional<Address> parse_numeric_address(const std::string& host_port);
/// Resolves HOST:PORT, and returns the host's first address. IPv4 addresses come first.
Result<Address> resolve(const std::string& host_port);

}  // namespace mendcast
