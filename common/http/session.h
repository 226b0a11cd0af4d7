// The server's side of one HTTP connection, built on Boost.Beast's streams.
#pragma once

// clang-format off
#include "common/io/task.h"
// clang-format on

#include <boost/asio/thread_pool.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/core/tcp_stream.hpp>
#include <boost/beast/http/buffer_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/ssl/ssl_stream.hpp>

#include "common/http/exchange.h"
#include "common/http/tls_context.h"

namespace mendcast::http {

/// The thread pools that run handlers, shared by all sessions. Server::Limits says which requests
/// each pool serves.
struct Workers {
  boost::asio::thread_pool readers;
  boost::asio::thread_pool writers;
  boost::asio::thread_pool uploaders;
  /// The number of request bodies being received. Accessed only on the loop's thread.
  size_t active_bodies = 0;
};

/// Not thread-safe: use it only on the loop's thread.
class Session {
 public:
  /// Takes ownership of `socket`. `tls` is null for plain HTTP. The other arguments must outlive
  /// the session.
  Session(boost::asio::io_context& context, int socket, TlsContext* tls, Workers& workers,
          const Handler& handler);

  /// Serves requests until the connection ends.
  io::Task<> run();
  /// Shuts down the socket, which makes `run` return soon.
  void close();
  /// Returns true if the connection is open but has no authenticated request in progress. The
  /// server may evict such a session.
  bool is_unauthenticated() const { return !is_authenticated_ && !is_closed_; }

 private:
  using Parser = boost::beast::http::request_parser<boost::beast::http::buffer_body>;
  using ErrorCode = boost::beast::error_code;

  io::Task<bool> serve_one();
  io::Task<> receive_body(Parser& parser, Exchange& exchange);
  io::Task<bool> send_response(Exchange& exchange, bool keeps_alive);
  io::Task<> linger();
  io::Task<> on_worker(Exchange& exchange, std::function<void()> work);
  uint64_t send_from_worker(Exchange& exchange, uint64_t remaining);
  void produce(Exchange& exchange);
  io::Task<ErrorCode> read_some(Parser& parser);
  io::Task<ErrorCode> write(ByteView head, ByteView body);

  boost::beast::tcp_stream tcp_;
  std::optional<boost::beast::ssl_stream<boost::beast::tcp_stream&>> tls_;
  Workers& workers_;
  const Handler& handler_;
  boost::beast::flat_buffer input_;
  ByteView produced_;     // Response bytes that have been produced but not yet sent.
  uint64_t records_ = 0;  // TLS records sent under the current key.
  bool is_authenticated_ = false;
  std::atomic<bool> is_closed_ = false;  // Also read by worker threads.
};

}  // namespace mendcast::http
