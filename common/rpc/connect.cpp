#include "common/rpc/connect.h"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>

#include "common/base/error.h"
#include "common/rpc/dns_lookup.h"

namespace mendcast {
namespace {

// The connect timeout for an address when the host has more addresses to try.
constexpr Duration next_address_timeout = 1s;
// An attempt that fails sooner than this was refused. A slower one may have lost its packets.
constexpr Duration refusal_time = 1s;

// Returns 0, or an errno.
int attempt_connection(const Fd& socket, const Address& address, Time deadline) {
  NativeAddress peer(address);
  int code = connect(socket.get(), peer.data(), peer.size) == 0 ? 0 : errno;
  for (io::Watch watch(socket.get()); code == EINPROGRESS && !is_ready(socket.get(), POLLOUT);) {
    if (Clock::now() >= deadline) return ETIMEDOUT;
    if (!io::WaitSet().add(watch, io::Direction::output).add(deadline).wait()) return ECANCELED;
  }
  socklen_t size = sizeof code;
  if (code == EINPROGRESS) getsockopt(socket.get(), SOL_SOCKET, SO_ERROR, &code, &size);
  // A connection to an unused local port in the ephemeral range can end up connected to itself.
  return code == 0 && local_address(socket) == address ? ECONNREFUSED : code;
}

}  // namespace

// Each attempt has a new socket, so that the kernel's backoff starts afresh.
Result<Fd> connect_to(const Address& address, Duration timeout) {
  for (const Time deadline = Clock::now() + timeout;;) {
    Fd fd(socket(NativeAddress(address).family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (!fd) return os_error("make a socket for", to_string(address));
    const Time began = Clock::now();
    const int code =
        attempt_connection(fd, address, std::min(deadline, began + limits::connect_timeout));
    if (code == 0) return fd;
    if (code == ECANCELED) return io::cancelled_error();
    if (code == ECONNREFUSED || Clock::now() < began + refusal_time ||
        Clock::now() + refusal_time > deadline)
      return fail(ErrorKind::unavailable, "{}",
                  os_error("connect to", to_string(address), code).message);
  }
}

namespace {

Result<std::unique_ptr<TlsStream>> connect_with_secret(const std::string& host_port,
                                                       const ClusterKey& key,
                                                       const std::string& secret,
                                                       Duration connect_timeout,
                                                       bool offers_sharing) {
  const std::vector<Address> addresses = TRY(resolve_all(host_port));
  // A handshake error is more informative than a failure to connect, so it takes precedence.
  Error best_error = io::cancelled_error();
  for (const Address& address : addresses) {
    Result<Fd> socket =
        connect_to(address, &address == &addresses.back() ? connect_timeout : next_address_timeout);
    if (!socket && &address == addresses.data()) best_error = socket.error();
    if (!socket) continue;
    auto stream = std::make_unique<TlsStream>(*std::move(socket), key, TlsStream::Side::client);
    stream->use_key(secret);
    if (offers_sharing) stream->offer_sharing();
    const Result<> completed = stream->handshake();
    if (completed) return stream;
    best_error = with_context(host_port, completed.error());
  }
  return best_error;
}

}  // namespace

// A server may have been away while the key was changed, so every key is tried. If it refuses them
// all, the file is read again, because a program that uses the library gets no SIGHUP.
Result<std::unique_ptr<TlsStream>> connect_with_tls(const std::string& host_port,
                                                    const ClusterKey& key, Duration connect_timeout,
                                                    bool offers_sharing) {
  Result<std::unique_ptr<TlsStream>> stream = io::cancelled_error();
  Keys refused;
  for (const bool reloads : {false, true}) {
    if (reloads) best_effort(key.reload());
    for (const std::string& secret : key.keys()) {
      if (std::ranges::count(refused, secret) > 0) continue;
      stream = connect_with_secret(host_port, key, secret, connect_timeout, offers_sharing);
      if (stream || stream.error().kind != ErrorKind::denied) return stream;
      refused.push_back(secret);
    }
  }
  return stream;
}

}  // namespace mendcast
