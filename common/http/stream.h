// The transport of one HTTP connection: TCP, optionally with TLS, and with a timeout on every wait.
#pragma once

#include <atomic>

#include "common/base/file.h"
#include "common/http/certificate.h"
#include "common/http/request_parser.h"
#include "common/io/wait.h"

struct ssl_st;

namespace mendcast::http {

/// Only `close` and the const methods are thread-safe. With TLS, the process must ignore SIGPIPE.
class Stream {
 public:
  /// `socket` must be non-blocking. `certificate` is null for plain HTTP.
  Stream(Fd socket, const Certificate& certificate);

  /// Performs the TLS handshake, if there is one. Returns true on success.
  bool handshake();
  /// Returns true if the TLS key has reached its limit and cannot be updated, as in TLS 1.2. The
  /// connection must then end after the current response.
  bool is_key_worn_out() const { return records_ >= limits::tls_records_per_key; }

  /// Returns when the stream was created or last made progress.
  Time last_activity() const { return last_activity_; }
  /// Returns since when `write` has been waiting for the client to read, or Time::max() if it is
  /// not.
  Time stalled_since() const { return is_closed_ ? Time::max() : stalled_since_.load(); }

  /// Feeds `parser` until it needs no more input, reading up to `read_bytes` at a time. The error
  /// is `invalid` for a bad request, `unavailable` for a timeout, and `io` if the client has
  /// disconnected.
  Result<> read(RequestParser& parser, size_t read_bytes);

  /// Sends `head` and then `body`. Closes the stream on failure. It waits for hours for a client
  /// that reads nothing, so the owner must limit the number of stalled streams.
  void write(const std::string& head, ByteView body = {});

  /// Returns true if the client has closed its socket, or has only shut down its sending side.
  bool has_input_ended() const { return hangup_events() != 0; }
  /// Waits until the client has acknowledged everything that was sent. Returns false if it resets
  /// the connection instead, or does not answer.
  bool await_acknowledgement() const;

  /// Closes the connection gracefully, by discarding input for a while. Closing it immediately
  /// would reset the connection, and a client that is still sending would never see the response.
  void linger();
  /// Shuts down the socket, which makes every operation fail.
  void close();
  bool is_closed() const { return is_closed_; }

 private:
  template <typename Attempt>
  Result<size_t> retry(io::Direction direction, Time deadline, Attempt attempt);
  Result<size_t> read_some(ByteSpan into, Time deadline);
  Result<size_t> write_some(ByteView bytes, bool has_more);
  int hangup_events() const;

  const Fd socket_;
  io::Watch watch_{socket_.get()};
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> tls_;
  Bytes input_;
  ByteView unparsed_;     // A part of `input_`.
  uint64_t records_ = 0;  // TLS records sent under the current key.
  std::atomic<Time> last_activity_ = Clock::now();
  std::atomic<Time> stalled_since_ = Time::max();
  std::atomic<bool> is_closed_ = false;
};

Error client_disconnected();

}  // namespace mendcast::http
