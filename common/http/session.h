// Serves the requests of one HTTP connection, on one coroutine.
#pragma once

#include "common/http/early_response.h"
#include "common/http/stream.h"
#include "common/io/coroutine.h"

namespace mendcast::http {

/// Any thread may call the public methods other than `run`.
class Session final : private Exchange {
 public:
  /// `certificate` is null for plain HTTP. `active_bodies` counts the request bodies that all
  /// sessions are receiving. It and `handler` must outlive the session.
  Session(Fd socket, const Certificate& certificate, const Handler& handler,
          std::atomic<size_t>& active_bodies)
      : stream_(std::move(socket), certificate), handler_(handler), active_bodies_(active_bodies) {}

  /// Serves requests until the connection ends.
  void run();
  /// Cancels the request in progress and shuts down the socket, which makes `run` return soon.
  void close();
  /// Makes the next response the last one on this connection.
  void end_after_response() { is_ending_ = true; }
  /// Returns true from the end of a request's header until its response has been sent.
  bool is_busy() const { return is_busy_; }
  Time last_activity() const { return stream_.last_activity(); }
  Time stalled_since() const { return stream_.stalled_since(); }
  /// Returns true if the connection is open but has no authenticated request in progress. The
  /// server may evict such a session.
  bool is_unauthenticated() const { return !is_authenticated_ && !stream_.is_closed(); }

 private:
  // The state of the request in progress.
  struct Current {
    RequestParser parser;
    Request request;
    EarlyResponse early;
    Bytes chunk;
    Duration last_read_time{};
    bool is_authenticated = false;
    bool has_begun_body = false;
    bool has_responded = false;
    bool keeps_alive = false;
    bool is_watched = false;
    io::Event stops_watching;
    io::Coroutine watcher;
  };

  const Request& request() const override { return current_->request; }
  std::stop_token cancellation() const override { return cancellation_.get_token(); }
  void mark_authenticated() override { is_authenticated_ = current_->is_authenticated = true; }
  Result<ByteView> read_body() override;
  void start_padding(Padding padding) override;
  void respond(int status, Headers headers, uint64_t length, const Producer& body) override;
  bool has_responded() const override { return current_->has_responded; }

  bool serve_one();
  void run_handler();
  void resize_chunk();
  bool is_write() const;
  void cancel_if_abandoned();
  void start_watching();
  void watch();
  void stop_watching();

  Stream stream_;
  const Handler& handler_;
  std::atomic<size_t>& active_bodies_;
  std::stop_source cancellation_;
  std::unique_ptr<Current> current_;
  bool was_last_request_anonymous_ = false;
  std::atomic<bool> is_authenticated_ = false;
  std::atomic<bool> is_busy_ = false;
  std::atomic<bool> is_ending_ = false;
};

}  // namespace mendcast::http
