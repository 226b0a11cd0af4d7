#include "common/http/stream.h"

#include <boost/asio/redirect_error.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/beast/core/read_size.hpp>
#include <linux/sockios.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <algorithm>

#include "common/http/tls_context.h"
#include "common/rpc/socket.h"

namespace mendcast::http {
namespace {

namespace asio = boost::asio;
using ErrorCode = boost::system::error_code;

constexpr size_t max_read_bytes = 64 * KiB;
constexpr Duration linger_time = 5s;
constexpr Duration acknowledgement_poll_interval = 10ms;
// A proxy reads nothing while its own client works off the proxy's buffer. By default, nginx
// buffers 1 GiB, which lasts 2.4 hours at 1 Mbit/s.
constexpr Duration response_stall_timeout = 3h;

}  // namespace

Error client_disconnected() { return fail(ErrorKind::io, "the connection was closed"); }

Stream::Stream(asio::io_context& context, int socket, Certificate certificate)
    : tcp_(context),
      polled_descriptor_(socket),
      certificate_(std::move(certificate)),
      waiter_(context),
      input_(2 * max_read_bytes) {
  const int on = 1;
  setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  limit_unsent_bytes(socket);
  try {
    tcp_.socket().assign(is_ipv6_socket(socket) ? asio::ip::tcp::v6() : asio::ip::tcp::v4(),
                         socket);
  } catch (const boost::system::system_error&) {
    ::close(socket);  // The first read then fails, which ends the session.
  }
  if (certificate_) tls_.emplace(tcp_, certificate_->context);
}

io::Task<bool> Stream::handshake() {
  if (!tls_) co_return true;
  ErrorCode code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  tcp_.expires_after(limits::http_header_timeout);
  co_await tls_->async_handshake(asio::ssl::stream_base::server, token);
  last_activity_ = Clock::now();
  co_return !code;
}

// A header has one deadline for all of it, whereas a body only has to keep arriving.
io::Task<Result<>> Stream::read(RequestParser& parser) {
  ErrorCode code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  if (!parser.has_header()) tcp_.expires_after(limits::http_header_timeout);
  while (!code) {
    const Result<size_t> used =
        parser.parse(ByteView(static_cast<const uint8_t*>(input_.data().data()), input_.size()));
    if (!used) co_return used.error();
    input_.consume(*used);
    if (!parser.needs_input()) co_return Result<>();
    if (parser.has_header()) tcp_.expires_after(limits::http_stall_timeout);
    const asio::mutable_buffer into =
        input_.prepare(boost::beast::read_size(input_, max_read_bytes));
    size_t count = 0;
    if (tls_) {
      count = co_await tls_->async_read_some(into, token);
    } else {
      count = co_await tcp_.async_read_some(into, token);
    }
    input_.commit(count);
    last_activity_ = Clock::now();
  }
  if (code != boost::beast::error::timeout) co_return client_disconnected();
  co_return fail(ErrorKind::unavailable, "timed out waiting for the client");
}

void Stream::set_read_size(size_t bytes) {
  const size_t size = std::min(bytes, max_read_bytes);
  if (input_.capacity() > size) input_.shrink_to_fit();
  input_.reserve(size);
}

io::Task<> Stream::write(ByteView head, ByteView body) {
  ErrorCode code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  while (!code && head.size() + body.size() > 0) {
    // Beast's TLS stream writes nothing if the first buffer is empty.
    if (head.empty()) std::swap(head, body);
    std::array<asio::const_buffer, 2> parts;
    parts[0] = asio::buffer(head.data(), head.size());
    parts[1] = asio::buffer(body.data(), body.size());
    size_t count = 0;
    stalled_since_ = Clock::now();
    tcp_.expires_after(response_stall_timeout);
    if (tls_) {
      SSL* ssl = tls_->native_handle();
      if (++records_ >= limits::tls_records_per_key && SSL_version(ssl) >= TLS1_3_VERSION &&
          SSL_key_update(ssl, SSL_KEY_UPDATE_NOT_REQUESTED) == 1)
        records_ = 0;
      count = co_await tls_->async_write_some(parts, token);
    } else {
      count = co_await tcp_.async_write_some(parts, token);
    }
    last_activity_ = Clock::now();
    const size_t head_bytes = std::min(count, head.size());
    head = head.subspan(head_bytes);
    body = body.subspan(count - head_bytes);
  }
  stalled_since_ = Time::max();
  if (code) close();
}

io::Task<> Stream::write(std::string text) {
  const ByteView bytes = bytes_of(text), nothing;
  co_await write(bytes, nothing);
}

size_t Stream::try_write(ByteView bytes) {
  return std::max<ssize_t>(
      0, send(descriptor(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL));
}

// Returns the subset of POLLRDHUP, POLLHUP and POLLERR that is set on the socket.
int Stream::hangup_events() const {
  pollfd polled{polled_descriptor_, POLLRDHUP, 0};
  return poll(&polled, 1, 0) > 0 ? polled.revents : 0;
}

io::Task<bool> Stream::await_acknowledgement() {
  const Time deadline = Clock::now() + limits::http_stall_timeout;
  while (!is_closed_ && (hangup_events() & ~POLLRDHUP) == 0 && Clock::now() < deadline) {
    int unacknowledged = 0;
    if (ioctl(descriptor(), SIOCOUTQ, &unacknowledged) == 0 && unacknowledged == 0) co_return true;
    co_await waiter_.pause(acknowledgement_poll_interval);
  }
  co_return false;
}

io::Task<> Stream::linger() {
  if (is_closed_) co_return;
  ErrorCode code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  tcp_.expires_after(linger_time);
  if (tls_) co_await tls_->async_shutdown(token);
  shutdown(descriptor(), SHUT_WR);
  Bytes discarded(max_read_bytes);
  const asio::mutable_buffer into = asio::buffer(discarded);
  const Time deadline = Clock::now() + linger_time;
  for (code.clear(); !code && Clock::now() < deadline;) co_await tcp_.async_read_some(into, token);
}

void Stream::close() {
  is_closed_ = true;
  // The descriptor is not closed yet, because another thread may be writing to it.
  shutdown(descriptor(), SHUT_RDWR);
}

}  // namespace mendcast::http
