#include "common/http/stream.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstring>

#include "common/base/error.h"
#include "common/http/tls_context.h"
#include "common/rpc/descriptor.h"
#include "common/rpc/tcp_stats.h"

namespace mendcast::http {
namespace {

// A body up to this size is sent in one piece with its head.
constexpr size_t short_body_bytes = 15 * KiB;
constexpr Duration linger_time = 5s;
constexpr Duration acknowledgement_poll_interval = 10ms;
// A proxy reads nothing while its own client works off the proxy's buffer. By default, nginx
// buffers 1 GiB, which lasts 2.4 hours at 1 Mbit/s.
constexpr Duration response_stall_timeout = 3h;

}  // namespace

Error client_disconnected() { return fail(ErrorKind::io, "the connection was closed"); }

Stream::Stream(Fd socket, const Certificate& certificate)
    : socket_(std::move(socket)),
      tls_(certificate ? SSL_new(certificate->context.get()) : nullptr, SSL_free) {
  const int on = 1;
  setsockopt(socket_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  limit_unsent_bytes(socket_.get());
  if (certificate && (!tls_ || SSL_set_fd(tls_.get(), socket_.get()) != 1)) close();
}

// Repeats a call of the socket or of OpenSSL until it returns a positive count.
template <typename Attempt>
Result<size_t> Stream::retry(io::Direction direction, Time deadline, Attempt attempt) {
  while (!is_closed_) {
    if (tls_) ERR_clear_error();
    const ssize_t count = attempt();
    if (count > 0) {
      last_activity_ = Clock::now();
      return count;
    }
    if (tls_) {
      const int need = SSL_get_error(tls_.get(), static_cast<int>(count));
      ERR_clear_error();
      if (need != SSL_ERROR_WANT_READ && need != SSL_ERROR_WANT_WRITE) break;
      direction = need == SSL_ERROR_WANT_READ ? io::Direction::input : io::Direction::output;
    } else if (count == 0 || (errno != EAGAIN && errno != EINTR)) {
      break;
    }
    if (Clock::now() >= deadline)
      return fail(ErrorKind::unavailable, "timed out waiting for the client");
    if (!io::WaitSet().add(watch_, direction).add(deadline).wait()) break;
  }
  return client_disconnected();
}

bool Stream::handshake() {
  return !tls_ || retry(io::Direction::input, Clock::now() + limits::http_header_timeout,
                        [&] { return SSL_accept(tls_.get()); });
}

Result<size_t> Stream::read_some(ByteSpan into, Time deadline) {
  return retry(io::Direction::input, deadline, [&] {
    return tls_ ? SSL_read(tls_.get(), into.data(), static_cast<int>(into.size()))
                : recv(socket_.get(), into.data(), into.size(), 0);
  });
}

// A header has one deadline for all of it, whereas a body only has to keep arriving. A client that
// sends without a pause must not starve the others, so every read gives them a turn.
Result<> Stream::read(RequestParser& parser, size_t read_bytes) {
  for (const Time header_deadline = Clock::now() + limits::http_header_timeout;;) {
    unparsed_ = unparsed_.subspan(TRY(parser.parse(unparsed_)));
    if (!parser.needs_input()) return {};
    io::yield();
    const size_t kept = unparsed_.size();
    if (input_.size() != read_bytes || kept > 0) {
      Bytes resized(kept + read_bytes);
      std::ranges::copy(unparsed_, resized.begin());
      input_ = std::move(resized);
    }
    unparsed_ = ByteView(input_).first(kept);
    const Time deadline =
        parser.has_header() ? Clock::now() + limits::http_stall_timeout : header_deadline;
    unparsed_ =
        ByteView(input_).first(kept + TRY(read_some(ByteSpan(input_).subspan(kept), deadline)));
  }
}

Result<size_t> Stream::write_some(ByteView bytes, bool has_more) {
  if (tls_ && ++records_ >= limits::tls_records_per_key &&
      SSL_version(tls_.get()) >= TLS1_3_VERSION &&
      SSL_key_update(tls_.get(), SSL_KEY_UPDATE_NOT_REQUESTED) == 1)
    records_ = 0;
  stalled_since_ = Clock::now();
  Result<size_t> count = retry(io::Direction::output, Clock::now() + response_stall_timeout, [&] {
    return tls_ ? SSL_write(tls_.get(), bytes.data(), static_cast<int>(bytes.size()))
                : send(socket_.get(), bytes.data(), bytes.size(),
                       MSG_NOSIGNAL | (has_more ? MSG_MORE : 0));
  });
  stalled_since_ = Time::max();
  return count;
}

void Stream::write(const std::string& head, ByteView body) {
  if (!head.empty() && !body.empty() && body.size() <= short_body_bytes)
    return write(head + std::string(text_of(body)));
  for (ByteView rest = bytes_of(head); !rest.empty() || !body.empty();) {
    if (rest.empty()) std::swap(rest, body);
    const Result<size_t> count = write_some(rest, !body.empty());
    if (!count) return close();
    rest = rest.subspan(*count);
  }
}

// Returns the subset of POLLRDHUP, POLLHUP and POLLERR that is set on the socket.
int Stream::hangup_events() const {
  pollfd polled{socket_.get(), POLLRDHUP, 0};
  return poll(&polled, 1, 0) > 0 ? polled.revents : 0;
}

bool Stream::await_acknowledgement() const {
  const Time deadline = Clock::now() + limits::http_stall_timeout;
  while (!is_closed_ && (hangup_events() & ~POLLRDHUP) == 0 && Clock::now() < deadline) {
    if (unacknowledged_bytes_of(socket_) == 0) return true;
    if (!io::pause_for({}, acknowledgement_poll_interval)) break;
  }
  return false;
}

void Stream::linger() {
  if (is_closed_) return;
  if (tls_) SSL_shutdown(tls_.get());
  tls_.reset();
  shutdown(socket_.get(), SHUT_WR);
  input_.resize(64 * KiB);
  for (const Time deadline = Clock::now() + linger_time;
       Clock::now() < deadline && read_some(input_, deadline);)
    io::yield();
}

void Stream::close() {
  is_closed_ = true;
  shutdown(socket_.get(), SHUT_RDWR);
}

}  // namespace mendcast::http
