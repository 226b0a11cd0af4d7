// The transport of one HTTP connection: TCP, optionally with TLS, and with a timeout on every wait.
#pragma once

// clang-format off
#include "common/io/task.h"
// clang-format on

#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/core/tcp_stream.hpp>
#include <boost/beast/ssl/ssl_stream.hpp>

#include "common/http/certificate.h"
#include "common/http/request_parser.h"
#include "common/io/waiter.h"

namespace mendcast::http {

/// Use it only on the loop's thread, except where a function says otherwise.
class Stream {
 public:
  /// Takes ownership of `socket`. `certificate` is null for plain HTTP.
  Stream(boost::asio::io_context& context, int socket, Certificate certificate);

  /// Performs the TLS handshake, if there is one. Returns true on success.
  io::Task<bool> handshake();
  bool uses_tls() const { return tls_.has_value(); }
  /// Returns true if the TLS key has reached its limit and cannot be updated, as in TLS 1.2. The
  /// connection must then end after the current response.
  bool is_key_worn_out() const { return records_ >= limits::tls_records_per_key; }

  /// Returns when the stream was created or last made progress. `try_write` does not update it.
  Time last_activity() const { return last_activity_; }
  /// Returns since when `write` has been waiting for the client to read, or Time::max() if it is
  /// not.
  Time stalled_since() const { return is_closed_ ? Time::max() : stalled_since_; }

  /// Feeds `parser` until it needs no more input. The error is `invalid` for a bad request,
  /// `unavailable` for a timeout, and `io` if the client has disconnected.
  io::Task<Result<>> read(RequestParser& parser);
  /// Resizes the input buffer for reads of about `bytes`.
  void set_read_size(size_t bytes);

  /// Sends `head` and then `body`. Closes the stream on failure. It waits for hours for a client
  /// that reads nothing, so the owner must limit the number of stalled streams.
  io::Task<> write(ByteView head, ByteView body);
  io::Task<> write(std::string text);
  /// Sends as much of `bytes` as the socket accepts without blocking, and returns that count. It is
  /// only for plain HTTP. Any thread may call it while no other operation is in progress.
  size_t try_write(ByteView bytes);

  /// Returns true if the client has closed its socket, or has only shut down its sending side.
  /// Thread-safe.
  bool has_input_ended() const { return hangup_events() != 0; }
  /// Waits until the client has acknowledged everything that was sent. Returns false if it resets
  /// the connection instead, or does not answer.
  io::Task<bool> await_acknowledgement();

  /// Closes the connection gracefully, by discarding input for a while. Closing it immediately
  /// would reset the connection, and a client that is still sending would never see the response.
  io::Task<> linger();
  /// Shuts down the socket, which makes every operation fail.
  void close();
  /// Thread-safe.
  bool is_closed() const { return is_closed_; }

 private:
  int descriptor() { return tcp_.socket().native_handle(); }
  int hangup_events() const;

  boost::beast::tcp_stream tcp_;
  // Beast closes the socket on a timeout, after which this number may belong to another file. It is
  // therefore used only for polling.
  const int polled_descriptor_;
  const Certificate certificate_;
  std::optional<boost::beast::ssl_stream<boost::beast::tcp_stream&>> tls_;
  io::Waiter waiter_;
  boost::beast::flat_buffer input_;
  uint64_t records_ = 0;  // TLS records sent under the current key.
  Time last_activity_ = Clock::now();
  Time stalled_since_ = Time::max();
  std::atomic<bool> is_closed_ = false;
};

Error client_disconnected();

}  // namespace mendcast::http
