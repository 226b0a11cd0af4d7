#include "common/rpc/address.h"

#include <boost/asio/ip/udp.hpp>

#include <algorithm>
#include <cstring>

#include "common/base/text.h"

namespace mendcast {
namespace {

namespace ip = boost::asio::ip;

Ip unmapped(const Ip& address) {
  if (!address.is_v6() || !address.to_v6().is_v4_mapped()) return address;
  return ip::make_address_v4(ip::v4_mapped, address.to_v6());
}

std::optional<Ip> parse_ip(const std::string& host) {
  boost::system::error_code error;
  const Ip parsed = ip::make_address(host, error);
  return error ? std::nullopt : std::optional(parsed);
}

std::optional<uint16_t> port_of(const std::string& host_port) {
  const size_t colon = host_port.rfind(':');
  const auto port = parse_number(host_port.substr(colon + 1));
  if (colon == std::string::npos || !port || *port > UINT16_MAX) return std::nullopt;
  return *port;
}

}  // namespace

std::string to_string(const Address& address) {
  return address.ip.is_v6() ? fmt::format("[{}]:{}", address.ip.to_string(), address.port)
                            : fmt::format("{}:{}", address.ip.to_string(), address.port);
}

NativeAddress::NativeAddress(const Address& address, bool is_for_ipv6_socket) {
  ip::udp::endpoint endpoint(address.ip, address.port);
  if (is_for_ipv6_socket && address.ip.is_v4())
    endpoint.address(ip::make_address_v6(ip::v4_mapped, address.ip.to_v4()));
  size = endpoint.size();
  std::memcpy(&storage, endpoint.data(), size);
}

Address from_native(const sockaddr* native) {
  ip::udp::endpoint endpoint;
  if (native->sa_family == AF_INET) std::memcpy(endpoint.data(), native, sizeof(sockaddr_in));
  if (native->sa_family == AF_INET6) std::memcpy(endpoint.data(), native, sizeof(sockaddr_in6));
  return {unmapped(endpoint.address()), endpoint.port()};
}

std::string host_of(const std::string& host_port) {
  const std::string host = host_port.substr(0, host_port.rfind(':'));
  return host.starts_with('[') && host.ends_with(']') ? host.substr(1, host.size() - 2) : host;
}

Result<std::string> check_host_port(const std::string& text) {
  const std::string host = host_of(text);
  const bool has_brackets = text.starts_with('[');
  const auto fits_host = [&](char c) {
    return std::isalnum(uint8_t(c)) || c == '.' || c == '-' || c == '_' ||
           (has_brackets && (c == ':' || c == '%'));
  };
  if (port_of(text) && !host.empty() && std::ranges::all_of(host, fits_host) &&
      (!has_brackets || parse_ip(host).value_or(Ip()).is_v6()))
    return text;
  return fail(ErrorKind::invalid,
              "'{}' is not HOST:PORT; write it like 127.0.0.1:7400, store1:7400 or [fd00::1]:7400",
              escape(text));
}

Result<std::string> check_host_ports(const std::string& text) {
  std::vector<std::string> addresses;
  for (const std::string& item : split(text, ','))
    addresses.push_back(TRY(check_host_port(std::string(trim_spaces(item)))));
  return join(addresses, ",");
}

std::optional<Address> parse_numeric_address(const std::string& host_port) {
  const std::optional<Ip> parsed = parse_ip(host_of(host_port));
  if (!parsed || !check_host_port(host_port)) return std::nullopt;
  return Address{unmapped(*parsed), port_of(host_port).value_or(0)};
}

}  // namespace mendcast
