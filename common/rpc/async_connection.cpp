#include "common/rpc/async_connection.h"

#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>

#include "common/io/routine.h"
#include "common/rpc/dns_lookup.h"

namespace mendcast {
namespace {

using Direction = io::Waiter::Watch::Direction;

// How often a DNS lookup in progress is polled.
constexpr Duration lookup_poll_interval = 1ms;
// The longest back-off between attempts to get a handshake permit.
constexpr Duration max_permit_backoff = 200ms;
// The connect timeout for an address when the host has more addresses to try.
constexpr Duration next_address_timeout = 1s;

io::Task<Result<Fd>> async_connect(io::Waiter& waiter, Address address, Duration timeout) {
  NativeAddress peer(address);
  Fd fd(socket(peer.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!fd) co_return os_error("make a socket for", to_string(address));
  int code = connect(fd.get(), peer.data(), peer.size) == 0 ? 0 : errno;
  for (const Time deadline = Clock::now() + timeout; code == EINPROGRESS;) {
    io::Waiter::Watch watch(waiter, fd.get());
    watch.arm(Direction::output);
    const bool is_active = co_await waiter.until(deadline);
    if (!is_active) co_return cancelled_error();
    socklen_t size = sizeof code;
    if (Clock::now() >= deadline) code = ETIMEDOUT;
    if (wait_until_ready(fd.get(), POLLOUT, {}))
      getsockopt(fd.get(), SOL_SOCKET, SO_ERROR, &code, &size);
  }
  // A connection to an unused local port in the ephemeral range can end up connected to itself.
  if (code == 0 && local_address(fd) == address) code = ECONNREFUSED;
  if (code == 0) co_return std::move(fd);
  co_return fail(ErrorKind::unavailable, "{}",
                 os_error("connect to", to_string(address), code).message);
}

io::Task<Result<std::vector<Address>>> async_resolve(io::Waiter& waiter, std::string host_port) {
  DnsLookup lookup(host_port);
  for (;;) {
    std::optional<Result<std::vector<Address>>> found = lookup.outcome({});
    if (found) co_return *std::move(found);
    const bool is_active = co_await waiter.pause(lookup_poll_interval);
    if (!is_active) co_return cancelled_error();
  }
}

}  // namespace

Error cancelled_error() { return fail(ErrorKind::unavailable, "the operation was cancelled"); }

Result<Fd> connect_to(const Address& address, std::stop_token stop) {
  return io::run_blocking<Fd>(std::move(stop), [&](io::Waiter& waiter) {
    return async_connect(waiter, address, limits::connect_timeout);
  });
}

OpenResult Connection::open(const std::string& host_port, const ClusterKey& key,
                            std::stop_token stop) {
  return io::run_blocking<std::unique_ptr<Connection>>(
      std::move(stop), [&](io::Waiter& waiter) { return async_open(waiter, host_port, key); });
}

io::Task<OpenResult> async_open(io::Waiter& waiter, std::string host_port, ClusterKey key) {
  const Result<std::vector<Address>> addresses = co_await async_resolve(waiter, host_port);
  if (!addresses) co_return addresses.error();
  // A handshake error is more informative than a failure to connect, so it takes precedence.
  Error best_error = cancelled_error();
  bool has_connected = false;
  for (const Address& address : *addresses) {
    const Duration timeout =
        &address == &addresses->back() ? limits::connect_timeout : next_address_timeout;
    Result<Fd> socket = co_await async_connect(waiter, address, timeout);
    if (!socket && !has_connected && &address == addresses->data()) best_error = socket.error();
    if (!socket) continue;
    auto connection =
        std::make_unique<Connection>(*std::move(socket), key, TlsStream::Side::client);
    AsyncConnection async_connection(waiter, *connection);
    const Result<> completed = co_await async_connection.handshake();
    if (completed) co_return std::move(connection);
    best_error = with_context(host_port, completed.error());
    has_connected = true;
  }
  co_return best_error;
}

io::Task<OpenResult> async_take(io::Waiter& waiter, Pool& pool, std::string host_port) {
  std::shared_ptr<void> permit;
  const Time began = Clock::now();
  for (Duration pause = 1ms;; pause = std::min<Duration>(2 * pause, max_permit_backoff)) {
    std::unique_ptr<Connection> idle = pool.take_idle(host_port);
    if (idle) co_return std::move(idle);
    const std::optional<Error> failure = pool.failure_since(host_port, began);
    if (failure) co_return *failure;
    permit = pool.try_acquire_open_permit(host_port);
    if (permit) break;
    const bool is_active = co_await waiter.pause(pause);
    if (!is_active) co_return cancelled_error();
  }
  OpenResult opened = co_await async_open(waiter, host_port, pool.key());
  if (!opened && !waiter.is_cancelled()) pool.record_failure(host_port, opened.error());
  co_return opened;
}

io::Task<Result<>> AsyncConnection::handshake() {
  const Time began = Clock::now();
  for (;;) {
    const Result<bool> completed = connection_.stream().try_handshake();
    if (!completed) co_return completed.error();
    if (*completed) co_return Result<>();
    const Duration timeout =
        connection_.stream().retransmissions() > 0
            ? limits::lossy_handshake_timeout
            : limits::handshake_timeout + 4 * connection_.stream().round_trip();
    const Time deadline = began + timeout;
    if (Clock::now() >= deadline) co_return TlsStream::timeout_error(timeout);
    watch_.arm(connection_.stream().unsent_bytes() > 0 ? Direction::output : Direction::input);
    const bool is_active = co_await waiter_.until(deadline);
    if (!is_active) co_return cancelled_error();
  }
}

io::Task<Result<>> AsyncConnection::flush(Duration timeout) {
  for (;;) {
    const Result<bool> flushed = connection_.track_failure(connection_.stream().try_flush());
    if (!flushed) co_return flushed.error();
    if (*flushed) co_return Result<>();
    const Result<> ready = co_await await_socket(timeout);
    CO_TRY(connection_.track_failure(ready));
  }
}

io::Task<Result<>> AsyncConnection::receive(Connection::Message* message, Duration timeout) {
  for (;;) {
    const std::optional<Result<>> received = connection_.try_receive(*message, nullptr);
    if (received) co_return *received;
    const Result<> ready = co_await await_socket(timeout);
    CO_TRY(connection_.track_failure(ready));
  }
}

io::Task<Result<>> AsyncConnection::call(const Connection::Message* request,
                                         Connection::Message* reply, Duration timeout) {
  CO_TRY(connection_.stage(*request, {}));
  Result<> received = co_await receive(reply, timeout);
  co_return received;
}

io::Task<bool> AsyncConnection::idle_until(Time deadline) {
  watch_.arm(Direction::input);
  return waiter_.until(deadline);
}

// Waits until the socket is ready, and fails after `timeout` without progress. On a congested link
// the kernel's send queue drains so slowly that the socket may not become ready in time, so a
// shrinking queue also counts as progress.
io::Task<Result<>> AsyncConnection::await_socket(Duration timeout) {
  const TlsStream& stream = connection_.stream();
  const bool is_sending = stream.unsent_bytes() > 0;
  size_t queued = stream.unacknowledged_bytes();
  for (Time deadline = Clock::now() + timeout;;) {
    watch_.arm(is_sending ? Direction::output : Direction::input);
    const bool is_active = co_await waiter_.until(deadline);
    if (!is_active) co_return cancelled_error();
    if (wait_until_ready(stream.socket().get(), is_sending ? POLLOUT : POLLIN, {}))
      co_return Result<>();
    if (Clock::now() < deadline) continue;
    const size_t before = std::exchange(queued, stream.unacknowledged_bytes());
    if (queued >= before) co_return TlsStream::timeout_error(timeout);
    deadline = Clock::now() + timeout;
  }
}

}  // namespace mendcast
