#include "common/http/transport.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>

#include "common/base/error.h"
#include "common/base/text.h"
#include "common/rpc/socket.h"

namespace mendcast::http {
namespace {

constexpr Duration linger_time = 5s;

}  // namespace

Result<Certificate> load_certificate(const std::string& certificate_file,
                                     const std::string& key_file) {
  for (const std::string& path : {certificate_file, key_file}) TRY(read_file(path, MiB));
  Certificate made(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  REQUIRE(made && SSL_CTX_set_min_proto_version(made.get(), TLS1_2_VERSION));
  SSL_CTX_set_read_ahead(made.get(), 1);
  SSL_CTX_set_default_passwd_cb(made.get(), [](char*, int, int, void*) { return 0; });
  if (SSL_CTX_use_certificate_chain_file(made.get(), certificate_file.c_str()) != 1)
    return fail(ErrorKind::io, "{} holds no certificate that can be used; give one in PEM form",
                escape(certificate_file));
  if (SSL_CTX_use_PrivateKey_file(made.get(), key_file.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(made.get()) != 1) {
    return fail(ErrorKind::io,
                "{} is not that certificate's private key; give it in PEM form, with no password",
                escape(key_file));
  }
  return made;
}

Transport::Transport(Fd socket, const Certificate& certificate)
    : socket_(std::move(socket)), ssl_(nullptr, SSL_free) {
  const int on = 1;
  setsockopt(socket_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  if (!certificate) return;
  ssl_.reset(SSL_new(certificate.get()));
  REQUIRE(ssl_ && SSL_set_fd(ssl_.get(), socket_.get()) == 1);
  SSL_set_mode(ssl_.get(), SSL_MODE_ENABLE_PARTIAL_WRITE);
  SSL_set_accept_state(ssl_.get());
}

// Gives the bytes that a call has moved, or 0 once it is worth making again.
Result<size_t> Transport::settle(long count, short events, Time deadline) {
  if (count > 0) return static_cast<size_t>(count);
  bool blocked = count < 0 && (errno == EAGAIN || errno == EINTR);
  if (ssl_) {
    const int reason = SSL_get_error(ssl_.get(), count);
    blocked = reason == SSL_ERROR_WANT_READ || reason == SSL_ERROR_WANT_WRITE;
    events = reason == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT;
    ERR_clear_error();
  }
  if (!blocked) return fail(ErrorKind::io, "the client closed the connection");
  if (Clock::now() < deadline && wait_until_ready(socket_.get(), events, deadline - Clock::now()))
    return size_t{0};
  return fail(ErrorKind::unavailable, "the client fell silent");
}

Result<size_t> Transport::read(ByteSpan into, Time deadline) {
  for (;;) {
    const long count = ssl_ ? SSL_read(ssl_.get(), into.data(), into.size())
                            : recv(socket_.get(), into.data(), into.size(), 0);
    if (const size_t moved = TRY(settle(count, POLLIN, deadline)); moved > 0) return moved;
  }
}

Result<> Transport::write(ByteView bytes) {
  while (!bytes.empty()) {
    const long count = ssl_ ? SSL_write(ssl_.get(), bytes.data(), bytes.size())
                            : send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    bytes = bytes.subspan(TRY(settle(count, POLLOUT, Clock::now() + limits::http_stall_time)));
  }
  return {};
}

void Transport::linger() {
  if (ssl_) SSL_shutdown(ssl_.get());
  ssl_.reset();
  shutdown(socket_.get(), SHUT_WR);
  Bytes discarded(64 * KiB);
  for (const Time deadline = Clock::now() + linger_time;
       Clock::now() < deadline && read(discarded, deadline);) {
  }
}

void Transport::interrupt() const { shutdown(socket_.get(), SHUT_RDWR); }

}  // namespace mendcast::http
