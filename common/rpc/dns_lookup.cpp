#include "common/rpc/dns_lookup.h"

#include <netdb.h>

#include <algorithm>

#include "common/base/error.h"
#include "common/base/exceptions.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast {
namespace {

Result<std::vector<Address>> addresses_of(const std::string& host_port, int flags) {
  const std::string host = host_of(TRY(check_host_port(host_port)));
  const std::string port = host_port.substr(host_port.rfind(':') + 1);
  const addrinfo hints{
      .ai_flags = flags | AI_NUMERICSERV, .ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (const int code = getaddrinfo(host.c_str(), port.c_str(), &hints, &first); code != 0)
    return fail(ErrorKind::unavailable, "cannot find the host {}: {}", host, gai_strerror(code));
  std::vector<Address> found;
  for (const addrinfo* entry = first; entry != nullptr; entry = entry->ai_next)
    found.push_back(from_native(entry->ai_addr));
  // Earlier releases use only IPv4, so a name with addresses of both families must mean the same
  // here.
  std::ranges::stable_partition(found, [](const Address& address) { return address.ip.is_v4(); });
  freeaddrinfo(first);
  return found;
}

}  // namespace

DnsLookup::DnsLookup(const std::string& host_port) : host_port_(host_port) {
  const auto promise = std::make_shared<std::promise<Result<std::vector<Address>>>>();
  found_ = promise->get_future();
  Result<std::vector<Address>> numeric = addresses_of(host_port, AI_NUMERICHOST);
  if (numeric || numeric.error().kind == ErrorKind::invalid) {
    promise->set_value(std::move(numeric));
    return;
  }
  if (auto thread = start_thread([=] { promise->set_value(addresses_of(host_port, 0)); })) {
    thread->detach();
  } else {
    promise->set_value(with_context("cannot look up " + host_port, thread.error()));
  }
}

std::optional<Result<std::vector<Address>>> DnsLookup::outcome(Duration timeout) {
  if (found_.wait_until(std::min(deadline_, Clock::now() + timeout)) == std::future_status::ready)
    return found_.get();
  if (Clock::now() < deadline_) return std::nullopt;
  return fail(ErrorKind::unavailable,
              "cannot find the host {}: the name server gave no answer for {}", host_of(host_port_),
              format_duration(limits::dns_timeout));
}

Result<Address> resolve(const std::string& host_port) {
  DnsLookup lookup(host_port);
  for (;;) {
    if (auto found = lookup.outcome(limits::dns_timeout)) return TRY(*std::move(found)).front();
  }
}

}  // namespace mendcast
