// One HTTP connection, on Beast's streams.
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

struct Workers {
  boost::asio::thread_pool readers;
  boost::asio::thread_pool writers;
  boost::asio::thread_pool uploaders;
  size_t bodies = 0;  ///< That are on their way in. Only the loop's thread may touch it.
};

/// Only the loop's thread may call.
class Session {
 public:
  /// It takes over `socket`. `tls` may be null. The rest outlive it.
  Session(boost::asio::io_context& context, int socket, TlsContext* tls, Workers& workers,
          const Handler& handler);

  io::Task<> converse();
  /// Makes `converse` end soon.
  void close();
  bool is_unauthenticated() const { return !is_authenticated_ && !is_closed_; }

 private:
  using Parser = boost::beast::http::request_parser<boost::beast::http::buffer_body>;
  using Code = boost::beast::error_code;

  io::Task<bool> serve_one();
  io::Task<> receive_body(Parser& parser, Exchange& exchange);
  io::Task<bool> send_answer(Exchange& exchange, bool keeps_alive);
  io::Task<> linger();
  io::Task<> on_worker(Exchange& exchange, std::function<void()> work);
  uint64_t send_from_worker(Exchange& exchange, uint64_t left);
  void produce(Exchange& exchange);
  io::Task<Code> read_some(Parser& parser);
  io::Task<Code> write(ByteView head, ByteView body);

  boost::beast::tcp_stream tcp_;
  std::optional<boost::beast::ssl_stream<boost::beast::tcp_stream&>> tls_;
  Workers& workers_;
  const Handler& handler_;
  boost::beast::flat_buffer input_;
  ByteView produced_;     // and not yet sent
  uint64_t records_ = 0;  // under the present TLS key
  bool is_authenticated_ = false;
  std::atomic<bool> is_closed_ = false;  // workers look too
};

}  // namespace mendcast::http
