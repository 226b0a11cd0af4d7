#include "common/rpc/dns_lookup.h"

#include <netdb.h>

#include <algorithm>

#include "common/base/error.h"
#include "common/base/exceptions.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/io/wait.h"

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

// getaddrinfo(3) cannot be interrupted, so a name is resolved on a detached thread.
Result<std::vector<Address>> resolve_all(const std::string& host_port) {
  struct Lookup {
    Result<std::vector<Address>> found;
    io::Event is_done;
  };
  Result<std::vector<Address>> numeric = addresses_of(host_port, AI_NUMERICHOST);
  if (numeric || numeric.error().kind == ErrorKind::invalid) return numeric;
  const std::shared_ptr<Lookup> lookup(new Lookup{std::move(numeric)});
  auto thread = start_thread([=] {
    lookup->found = addresses_of(host_port, 0);
    lookup->is_done.set();
  });
  if (!thread) return with_context("cannot look up " + host_port, thread.error());
  thread->detach();
  if (lookup->is_done.wait(Clock::now() + limits::dns_timeout)) return lookup->found;
  if (io::is_cancelled()) return io::cancelled_error();
  return fail(ErrorKind::unavailable,
              "cannot find the host {}: the name server gave no answer for {}", host_of(host_port),
              format_duration(limits::dns_timeout));
}

Result<Address> resolve(const std::string& host_port) {
  return TRY(resolve_all(host_port)).front();
}

}  // namespace mendcast
