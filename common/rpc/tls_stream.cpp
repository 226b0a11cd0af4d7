#include "common/rpc/tls_stream.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/socket.h>

#include <system_error>

#include "common/base/error.h"
#include "common/rpc/descriptor.h"

namespace mendcast {
namespace {

constexpr size_t record_bytes = 16 * KiB;
constexpr size_t read_ahead_bytes = 64 * KiB;
constexpr std::string_view key_identity = "mendcast";
// The ALPN list with which a client offers to share a connection. The first byte is a length.
constexpr std::string_view sharing_protocol = "\x0fmendcast-shared";

}  // namespace

// The callbacks through which OpenSSL accesses the socket and the key. OpenSSL's own socket code is
// not used, because it would raise SIGPIPE in programs that use the client library.
struct TlsCallbacks {
  static TlsStream& stream(BIO* bio) { return *static_cast<TlsStream*>(BIO_get_data(bio)); }

  static SSL_SESSION* session(SSL* ssl) {
    static constexpr std::array<uint8_t, 2> aes_128_gcm_sha256 = {0x13, 0x01};
    const ByteView secret = bytes_of(stream(SSL_get_rbio(ssl)).secret_);
    SSL_SESSION* psk_session = SSL_SESSION_new();
    REQUIRE(psk_session != nullptr &&
            SSL_SESSION_set1_master_key(psk_session, secret.data(), secret.size()) &&
            SSL_SESSION_set_cipher(psk_session, SSL_CIPHER_find(ssl, aes_128_gcm_sha256.data())) &&
            SSL_SESSION_set_protocol_version(psk_session, TLS1_3_VERSION));
    return psk_session;
  }

  // OpenSSL lets a server try only one key, and earlier releases accept only one identity. So a
  // client gives its key's fingerprint as the server name, which those releases ignore. A client
  // that gives none must have the server's first key.
  static int choose_key(SSL* ssl, int* /*alert*/, void* /*argument*/) {
    TlsStream& self = stream(SSL_get_rbio(ssl));
    const uint8_t* names = nullptr;
    size_t size = 0;
    if (SSL_client_hello_get0_ext(ssl, TLSEXT_TYPE_server_name, &names, &size) != 1)
      return SSL_CLIENT_HELLO_SUCCESS;
    for (const std::string& key : self.key_.keys()) {
      if (text_of({names, size}).ends_with(fingerprint_of(key))) self.secret_ = key;
    }
    return SSL_CLIENT_HELLO_SUCCESS;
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
    SSL_CTX_set_client_hello_cb(context, choose_key, nullptr);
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
    SSL_CTX_set_alpn_select_cb(
        context,
        [](SSL*, const uint8_t** chosen, uint8_t* length, const uint8_t* offer, unsigned size,
           void*) {
          if (!text_of({offer, size}).starts_with(sharing_protocol)) return SSL_TLSEXT_ERR_NOACK;
          *chosen = offer + 1;
          *length = offer[0];
          return SSL_TLSEXT_ERR_OK;
        },
        nullptr);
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
  tune_for_short_messages(socket_);
  if (side == Side::server) limit_unsent_bytes(socket_.get());
}

TlsStream::~TlsStream() { key_watch_.reset(); }

void TlsStream::offer_sharing() {
  REQUIRE(SSL_set_alpn_protos(ssl_.get(), bytes_of(sharing_protocol).data(),
                              sharing_protocol.size()) == 0);
}

bool TlsStream::is_shared() const {
  const uint8_t* protocol = nullptr;
  unsigned length = 0;
  SSL_get0_alpn_selected(ssl_.get(), &protocol, &length);
  return length > 0;
}

Result<> TlsStream::handshake() {
  if (SSL_is_server(ssl_.get()) == 0)
    REQUIRE(SSL_set_tlsext_host_name(ssl_.get(), fingerprint_of(secret_).c_str()) == 1);
  for (const Time began = Clock::now(); !TRY(try_handshake());) {
    const TcpStats tcp = TcpStats::of(socket_);
    const Duration timeout = SSL_is_server(ssl_.get()) == 1 || tcp.retransmissions > 0
                                 ? limits::lossy_handshake_timeout
                                 : limits::handshake_timeout + 4 * tcp.round_trip;
    if (Clock::now() >= began + timeout) return timeout_error(timeout);
    io::WaitSet set;
    watch(set);
    if (!set.add(began + timeout).wait()) return io::cancelled_error();
  }
  key_watch_ = key_.watch(secret_, [this] {
    is_revoked_ = true;
    interrupt();
  });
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

// The end of a long piece is encrypted at once, so that bulk data is not copied.
Result<> TlsStream::stage(ByteView bytes) {
  if (plaintext_.size() + bytes.size() <= record_bytes) {
    plaintext_.insert(plaintext_.end(), bytes.begin(), bytes.end());
    return {};
  }
  TRY(encrypt(plaintext_));
  plaintext_.clear();
  return encrypt(bytes);
}

Result<> TlsStream::encrypt(ByteView bytes) {
  if (bytes.empty()) return {};
  records_ += divide_up(bytes.size(), record_bytes);
  if (records_ >= records_per_key_ && SSL_key_update(ssl_.get(), SSL_KEY_UPDATE_NOT_REQUESTED) == 1)
    records_ = 0;
  size_t written = 0;
  if (SSL_write_ex(ssl_.get(), bytes.data(), bytes.size(), &written) == 1) return {};
  return failure();
}

Result<bool> TlsStream::try_flush() {
  const Result<> encrypted = encrypt(plaintext_);
  plaintext_.clear();
  TRY(encrypted);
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
  // A socket that has been shut down still delivers what it had received.
  if (is_revoked_) return closed_error();
  size_t count = 0;
  if (would_block_ && watch_.awaits_input()) return count;
  would_block_ = false;
  if (SSL_read_ex(ssl_.get(), into.data(), into.size(), &count) == 1 || would_block_) return count;
  return failure();
}

void TlsStream::watch(io::WaitSet& set, bool for_input) {
  if (for_input) set.add(watch_, io::Direction::input);
  if (unsent_bytes() > 0) set.add(watch_, io::Direction::output);
}

ByteStream::Progress TlsStream::progress() const {
  const TcpStats tcp = TcpStats::of(socket_);
  return {tcp.delivered_bytes, Clock::now() - tcp.silence, tcp.allowance};
}

bool TlsStream::has_buffered_input() const {
  return !would_block_ && SSL_has_pending(ssl_.get()) == 1;
}

bool TlsStream::has_input() const {
  return has_buffered_input() || is_ready(socket_.get(), POLLIN);
}

bool TlsStream::is_closed_by_peer() const { return is_ready(socket_.get(), POLLRDHUP); }

void TlsStream::release_buffers() {
  if (unsent_bytes() > 0 || SSL_has_pending(ssl_.get()) == 1) return;
  plaintext_ = Bytes();
  output_ = Bytes();
  SSL_free_buffers(ssl_.get());
}

void TlsStream::interrupt() { shutdown(socket_.get(), SHUT_RDWR); }

Error TlsStream::failure() const {
  ERR_clear_error();
  switch (last_errno_) {
    case 0:
      return fail(ErrorKind::unavailable, "it does not speak Mendcast's protocol; check the port");
    case ECONNRESET:
    case EPIPE:
      return closed_error();
    default:
      return fail(ErrorKind::unavailable, "{}", std::generic_category().message(last_errno_));
  }
}

}  // namespace mendcast
