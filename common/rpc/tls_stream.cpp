#include "common/rpc/tls_stream.h"

#include <linux/sockios.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <system_error>

#include "common/base/error.h"
#include "common/base/units.h"

namespace mendcast {
namespace {

constexpr size_t record_bytes = 16 * KiB;
constexpr size_t read_ahead_bytes = 64 * KiB;
constexpr uint64_t ethernet_and_tcp_bytes = 14 + 32;  // TCP has timestamps.
constexpr std::string_view key_identity = "mendcast";
constexpr int tcp_rto_max_ms = 44;  // TCP_RTO_MAX_MS, which headers before Linux 6.15 lack.
constexpr Duration kernel_give_up_time = 15min;

tcp_info info_of(const Fd& socket) {
  tcp_info info{};
  socklen_t size = sizeof info;
  getsockopt(socket.get(), IPPROTO_TCP, TCP_INFO, &info, &size);
  return info;
}

// TCP doubles its timeout after every loss, so on a lossy link a short message can take minutes.
// These options limit that backoff. With a capped backoff the kernel would give a connection up
// within seconds, so its usual limit is set explicitly.
void limit_backoff(const Fd& socket) {
  const int on = 1;
  const int max_ms = limits::max_retransmission_interval / 1ms;
  const int give_up_ms = kernel_give_up_time / 1ms;
  setsockopt(socket.get(), IPPROTO_TCP, TCP_THIN_LINEAR_TIMEOUTS, &on, sizeof on);
  if (setsockopt(socket.get(), IPPROTO_TCP, tcp_rto_max_ms, &max_ms, sizeof max_ms) == 0)
    setsockopt(socket.get(), IPPROTO_TCP, TCP_USER_TIMEOUT, &give_up_ms, sizeof give_up_ms);
}

}  // namespace

// The callbacks through which OpenSSL accesses the socket and the key. OpenSSL's own socket code is
// not used, because it would raise SIGPIPE in programs that use the client library.
struct TlsCallbacks {
  static TlsStream& stream(BIO* bio) { return *static_cast<TlsStream*>(BIO_get_data(bio)); }

  static SSL_SESSION* session(SSL* ssl) {
    static constexpr std::array<uint8_t, 2> aes_128_gcm_sha256 = {0x13, 0x01};
    const ByteView secret = bytes_of(stream(SSL_get_rbio(ssl)).key_.secret);
    SSL_SESSION* psk_session = SSL_SESSION_new();
    REQUIRE(psk_session != nullptr &&
            SSL_SESSION_set1_master_key(psk_session, secret.data(), secret.size()) &&
            SSL_SESSION_set_cipher(psk_session, SSL_CIPHER_find(ssl, aes_128_gcm_sha256.data())) &&
            SSL_SESSION_set_protocol_version(psk_session, TLS1_3_VERSION));
    return psk_session;
  }

  static BIO_METHOD* make_method() {
    BIO_METHOD* method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "mendcast");
    BIO_meth_set_write(method, [](BIO* bio, const char* from, int size) {
      TlsStream& self = stream(bio);
      const ByteView record = bytes_of({from, static_cast<size_t>(size)});
      self.output_.insert(self.output_.end(), record.begin(), record.end());
      return size;
    });
    BIO_meth_set_read(method, [](BIO* bio, char* into, int capacity) {
      TlsStream& self = stream(bio);
      const ssize_t count = recv(self.socket_.get(), into, capacity, 0);
      self.would_block_ = count < 0 && (errno == EAGAIN || errno == EINTR);
      if (count <= 0 && !self.would_block_) self.last_errno_ = count == 0 ? ECONNRESET : errno;
      BIO_clear_retry_flags(bio);
      if (self.would_block_) BIO_set_retry_read(bio);
      return static_cast<int>(count);
    });
    BIO_meth_set_ctrl(method, [](BIO*, int command, long, void*) -> long {
      return command == BIO_CTRL_FLUSH ? 1 : 0;
    });
    return method;
  }

  static SSL_CTX* make_context() {
    SSL_CTX* context = SSL_CTX_new(TLS_method());
    REQUIRE(context != nullptr && SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) &&
            SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256"));
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_clear_options(context, SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_default_read_buffer_len(context, read_ahead_bytes);
    SSL_CTX_set_psk_use_session_callback(
        context, [](SSL* ssl, const EVP_MD*, const uint8_t** id, size_t* size, SSL_SESSION** out) {
          *id = bytes_of(key_identity).data();
          *size = key_identity.size();
          *out = session(ssl);
          return 1;
        });
    SSL_CTX_set_psk_find_session_callback(
        context, [](SSL* ssl, const uint8_t* id, size_t size, SSL_SESSION** out) {
          *out = text_of({id, size}) == key_identity ? session(ssl) : nullptr;
          return 1;
        });
    return context;
  }
};

TlsStream::TlsStream(Fd socket, ClusterKey key, Side side, uint64_t records_per_key)
    : socket_(std::move(socket)),
      key_(std::move(key)),
      ssl_(nullptr, SSL_free),
      records_per_key_(records_per_key) {
  static SSL_CTX* const context = TlsCallbacks::make_context();
  static BIO_METHOD* const method = TlsCallbacks::make_method();
  ssl_.reset(SSL_new(context));
  BIO* bio = BIO_new(method);
  REQUIRE(ssl_ != nullptr && bio != nullptr);
  BIO_set_data(bio, this);
  BIO_set_init(bio, 1);
  SSL_set_bio(ssl_.get(), bio, bio);
  (side == Side::client ? SSL_set_connect_state : SSL_set_accept_state)(ssl_.get());
  // No certificate is trusted and none is offered, so only the key can complete a handshake.
  if (side == Side::client) SSL_set_verify(ssl_.get(), SSL_VERIFY_PEER, nullptr);
  const int on = 1;
  setsockopt(socket_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  limit_backoff(socket_);
  if (side == Side::server) limit_unsent_bytes(socket_.get());
}

TlsStream::~TlsStream() = default;

Result<> TlsStream::handshake() {
  deadline_ = Clock::now() + limits::lossy_handshake_timeout;
  while (!TRY(try_handshake())) TRY(wait(limits::lossy_handshake_timeout));
  deadline_ = Time::max();
  return {};
}

Result<bool> TlsStream::try_handshake() {
  ERR_clear_error();
  would_block_ = false;
  const bool completed = SSL_do_handshake(ssl_.get()) == 1 && SSL_session_reused(ssl_.get()) == 1;
  const int reason = ERR_GET_REASON(ERR_peek_last_error());
  // Send the next handshake messages, or the alert that tells the peer why the handshake failed.
  Result<bool> sent = try_flush();
  if (completed) return sent;
  if (would_block_ && sent) return false;
  if (reason == SSL_R_TLSV1_ALERT_DECRYPT_ERROR || reason == SSL_R_SSLV3_ALERT_ILLEGAL_PARAMETER ||
      reason == SSL_R_BINDER_DOES_NOT_VERIFY) {
    return fail(ErrorKind::denied,
                "it has a different cluster key; use the same --key-file everywhere");
  }
  return failure();
}

Result<> TlsStream::stage(ByteView bytes) {
  if (bytes.empty()) return {};
  records_ += divide_up(bytes.size(), record_bytes);
  if (records_ >= records_per_key_ && SSL_key_update(ssl_.get(), SSL_KEY_UPDATE_NOT_REQUESTED) == 1)
    records_ = 0;
  size_t written = 0;
  if (SSL_write_ex(ssl_.get(), bytes.data(), bytes.size(), &written) == 1) return {};
  return failure();
}

Result<> TlsStream::write(ByteView bytes, Duration timeout) {
  while (!bytes.empty()) {
    const ByteView part = bytes.first(std::min(bytes.size(), flush_threshold_bytes));
    TRY(stage(part));
    if (unsent_bytes() >= flush_threshold_bytes) TRY(flush(timeout));
    bytes = bytes.subspan(part.size());
  }
  return {};
}

Result<> TlsStream::flush(Duration timeout) {
  while (!TRY(try_flush())) TRY(wait(timeout));
  return {};
}

Result<bool> TlsStream::try_flush() {
  ssize_t count = 0;
  while (unsent_bytes() > 0 && count >= 0) {
    count = send(socket_.get(), &output_[sent_bytes_], unsent_bytes(), MSG_NOSIGNAL);
    if (count < 0 && (errno == EAGAIN || errno == EINTR)) return false;
    if (count < 0) last_errno_ = errno;
    sent_bytes_ += std::max<ssize_t>(count, 0);
  }
  // The buffer is cleared after a failure too, so that the peer's final message can still be read.
  output_.clear();
  sent_bytes_ = 0;
  if (count < 0) return failure();
  return true;
}

Result<size_t> TlsStream::try_read(ByteSpan into) {
  size_t count = 0;
  would_block_ = false;
  if (SSL_read_ex(ssl_.get(), into.data(), into.size(), &count) == 1 || would_block_) return count;
  return failure();
}

Result<> TlsStream::wait(Duration timeout) const {
  const Time until = std::min(deadline_, Clock::now() + timeout);
  if (Clock::now() < until &&
      wait_until_ready(socket_.get(), unsent_bytes() > 0 ? POLLOUT : POLLIN, until - Clock::now()))
    return {};
  return timeout_error(timeout);
}

Error TlsStream::timeout_error(Duration timeout) {
  return fail(ErrorKind::unavailable, "no answer for {}", format_duration(timeout));
}

size_t TlsStream::unacknowledged_bytes() const {
  int count = 0;
  ioctl(socket_.get(), SIOCOUTQ, &count);
  return count;
}

void TlsStream::abandon_unacknowledged_bytes() const {
  const linger reset{.l_onoff = unacknowledged_bytes() > 0 ? 1 : 0, .l_linger = 0};
  setsockopt(socket_.get(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
}

void TlsStream::release_buffers() {
  if (unsent_bytes() > 0 || SSL_has_pending(ssl_.get()) == 1) return;
  output_ = Bytes();
  SSL_free_buffers(ssl_.get());
}

bool TlsStream::readable(Duration timeout) const {
  return SSL_has_pending(ssl_.get()) == 1 || wait_until_ready(socket_.get(), POLLIN, timeout);
}

bool TlsStream::is_closed_by_peer() const { return wait_until_ready(socket_.get(), POLLRDHUP, {}); }

void TlsStream::interrupt() const { shutdown(socket_.get(), SHUT_RDWR); }

uint64_t TlsStream::wire_bytes() const {
  const tcp_info info = info_of(socket_);
  return info.tcpi_bytes_sent + info.tcpi_bytes_received +
         (ethernet_and_tcp_bytes + ip_header_bytes_of(socket_.get())) *
             (uint64_t{info.tcpi_segs_out} + info.tcpi_segs_in);
}

uint32_t TlsStream::retransmissions() const { return info_of(socket_).tcpi_total_retrans; }

bool TlsStream::is_unanswered() const {
  const tcp_info info = info_of(socket_);
  return info.tcpi_retransmits > 0 || info.tcpi_probes > 0;
}

Duration TlsStream::round_trip() const { return info_of(socket_).tcpi_rtt * 1us; }

Error TlsStream::failure() const {
  ERR_clear_error();
  switch (last_errno_) {
    case 0:
      return fail(ErrorKind::unavailable, "it does not speak Mendcast's protocol; check the port");
    case ECONNRESET:
    case EPIPE:
      return fail(ErrorKind::unavailable, "the connection was closed");
    default:
      return fail(ErrorKind::unavailable, "{}", std::generic_category().message(last_errno_));
  }
}

}  // namespace mendcast
