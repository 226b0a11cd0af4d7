// Serves the requests of one HTTP connection, by passing them between its stream and the workers.
#pragma once

// clang-format off
#include "common/http/stream.h"
// clang-format on

#include <set>

#include "common/http/early_response.h"
#include "common/io/thread_pool.h"

namespace mendcast::http {

/// The thread pools that run handlers, shared by all sessions. Server::Limits says which requests
/// each pool serves.
struct Workers {
  io::ThreadPool readers;
  io::ThreadPool writers;
  io::ThreadPool uploaders;
  io::ThreadPool monitors;
  /// Reads of these paths run on `monitors`.
  std::set<std::string> monitoring_paths;
  /// The number of request bodies being received. Accessed only on the loop's thread.
  size_t active_bodies = 0;
};

/// Not thread-safe: use it only on the loop's thread.
class Session {
 public:
  /// Takes ownership of `socket`. `certificate` is null for plain HTTP. The other arguments must
  /// outlive the session.
  Session(boost::asio::io_context& context, int socket, Certificate certificate, Workers& workers,
          const Handler& handler);

  /// Serves requests until the connection ends.
  io::Task<> run();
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
  io::Task<bool> serve_one();
  io::Task<> receive_body(RequestParser& parser, Exchange& exchange);
  io::Task<> run_deferred(Exchange& exchange, bool allows_chunks);
  io::Task<> cancel_if_abandoned(const Request& request);
  io::Task<bool> send_response(Exchange& exchange, bool keeps_alive);
  io::Task<> on_worker(Exchange& exchange, std::function<void()> work, bool watches_client = false);
  io::Task<> on_worker_after_check(Exchange& exchange, std::function<void()> work);
  uint64_t send_from_worker(Exchange& exchange, uint64_t remaining);
  void produce(Exchange& exchange);

  Stream stream_;
  const boost::asio::io_context::executor_type loop_;
  Workers& workers_;
  const Handler& handler_;
  io::Waiter waiter_;
  std::stop_source cancellation_;
  ByteView produced_;  // Response bytes that have been produced but not yet sent.
  EarlyResponse early_;
  bool is_authenticated_ = false;
  bool was_last_request_anonymous_ = false;
  bool is_busy_ = false;
  bool is_ending_ = false;
};

}  // namespace mendcast::http
