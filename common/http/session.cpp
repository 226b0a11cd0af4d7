#include "common/http/session.h"

#include <boost/asio/redirect_error.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/write.hpp>
#include <fmt/chrono.h>

#include <algorithm>
#include <bit>
#include <sstream>

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/rpc/socket.h"

namespace mendcast::http {
namespace {

namespace asio = boost::asio;
namespace beast = boost::beast::http;

// A request body is passed to the handler in chunks. The chunks grow while data arrives quickly and
// few other bodies are being received. This keeps memory use low both for a slow client and for
// many concurrent clients.
constexpr size_t min_chunk_bytes = 8 * KiB;
constexpr size_t max_chunk_bytes = 256 * KiB;
constexpr size_t all_chunks_bytes = 8 * MiB;  // Divided among all the bodies being received.
constexpr size_t max_read_bytes = 64 * KiB;
// A worker sends this much of one response before it yields to other requests.
constexpr size_t max_turn_bytes = 4 * MiB;
// If a chunk fills within this time, the next chunk may be twice as large.
constexpr Duration quick_chunk_time = 20ms;
constexpr Duration linger_time = 5s;

Request to_request(const beast::request_header<>& header) {
  const std::string target(header.target());
  const size_t query_start = std::min(target.find('?'), target.size());
  Request request{std::string(header.method_string()), target.substr(0, query_start),
                  target.substr(std::min(query_start + 1, target.size()))};
  for (const auto& field : header) {
    const auto [entry, is_new] =
        request.headers.try_emplace(lower_case(std::string(field.name_string())));
    entry->second += (is_new ? "" : ",") + std::string(field.value());
  }
  return request;
}

Error read_error(boost::beast::error_code code) {
  if (code == boost::beast::error::timeout)
    return fail(ErrorKind::unavailable, "timed out waiting for the client");
  if (code.category() != make_error_code(beast::error::bad_target).category() ||
      code == beast::error::end_of_stream || code == beast::error::partial_message)
    return fail(ErrorKind::io, "the client closed the connection");
  return fail(ErrorKind::invalid, "the request is malformed or too large: {}", code.message());
}

asio::thread_pool& workers_for(const Request& request, Workers& workers) {
  if (request.method == "GET" || request.method == "HEAD") return workers.readers;
  auto length = request.headers.find("content-length");
  if (length == request.headers.end())
    length = request.headers.find("x-amz-decoded-content-length");
  const bool is_long = length == request.headers.end()
                           ? request.headers.contains("transfer-encoding")
                           : parse_number(length->second) > limits::small_put_bytes;
  return is_long ? workers.uploaders : workers.writers;
}

std::string format_head(int status, const Headers& headers, uint64_t length, bool keeps_alive) {
  beast::response_header<> header;
  header.result(status);
  header.set("date", format_date(unix_milliseconds()));
  if (status != 204 && status != 304) header.set("content-length", std::to_string(length));
  if (!keeps_alive) header.set("connection", "close");
  for (const auto& [name, value] : headers) header.set(name, value);
  return (std::ostringstream() << header).str();
}

}  // namespace

std::string format_date(int64_t unix_ms) {
  return fmt::format("{:%a, %d %b %Y %H:%M:%S} GMT", fmt::gmtime(unix_ms / 1000));
}

Session::Session(asio::io_context& context, int socket, TlsContext* tls, Workers& workers,
                 const Handler& handler)
    : tcp_(context), workers_(workers), handler_(handler), input_(2 * max_read_bytes) {
  const int on = 1;
  setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  limit_unsent_bytes(socket);
  try {
    tcp_.socket().assign(asio::ip::tcp::v4(), socket);
  } catch (const boost::system::system_error&) {
    ::close(socket);  // The session's first read then fails, which ends the session.
  }
  if (tls != nullptr) tls_.emplace(tcp_, tls->context);
}

void Session::close() {
  is_closed_ = true;
  // The descriptor is not closed yet, because a worker may be writing to it.
  shutdown(tcp_.socket().native_handle(), SHUT_RDWR);
}

io::Task<> Session::run() {
  if (tls_) {
    ErrorCode code;
    auto token = asio::redirect_error(asio::use_awaitable, code);
    tcp_.expires_after(limits::http_header_timeout);
    co_await tls_->async_handshake(asio::ssl::stream_base::server, token);
    if (code) co_return;
  }
  for (bool is_usable = true; is_usable;) {
    is_usable = co_await serve_one();
    is_authenticated_ = false;
  }
  co_await linger();
}

// Reads one request, runs its handler and sends the response. Returns true if the connection can be
// reused.
io::Task<bool> Session::serve_one() {
  Parser parser;
  parser.header_limit(limits::http_header_bytes);
  parser.body_limit(UINT64_MAX);
  if (input_.capacity() > min_chunk_bytes) input_.shrink_to_fit();
  input_.reserve(min_chunk_bytes);
  tcp_.expires_after(limits::http_header_timeout);
  ErrorCode code;
  while (!code && !parser.is_header_done()) code = co_await read_some(parser);
  if (code && read_error(code).kind != ErrorKind::invalid) {
    close();
    co_return false;
  }

  Exchange exchange(code ? Request() : to_request(parser.get()));
  const std::function<void()> handle = [&] {
    if (!is_closed_) handler_(exchange);
  };
  const std::function<void()> step = [&] { std::exchange(exchange.deferred_, nullptr)(); };
  const std::function<void()> drop = [&] { exchange.deferred_ = nullptr; };
  if (code) {
    exchange.respond(400, {{"content-type", "text/plain"}}, read_error(code).message + "\n");
  } else {
    // The session must not be evicted before the handler has had a chance to authenticate it.
    is_authenticated_ = true;
    co_await on_worker(exchange, handle);
  }
  is_authenticated_ = exchange.is_authenticated_;
  if (exchange.on_done_) {
    ++workers_.active_bodies;
    co_await receive_body(parser, exchange);
    --workers_.active_bodies;
  }
  while (exchange.deferred_) {
    const std::function<void()>& next = is_closed_ ? drop : step;
    co_await on_worker(exchange, next);
  }
  const bool keeps_alive = !code && parser.is_done() && parser.keep_alive() &&
                           parser.get().version() == 11 && records_ < limits::tls_records_per_key;
  const bool sent_all = co_await send_response(exchange, keeps_alive);
  co_return sent_all&& keeps_alive;
}

// Reads the request body on the loop, and passes each chunk to the exchange's consumer on a worker.
io::Task<> Session::receive_body(Parser& parser, Exchange& exchange) {
  ErrorCode code;
  if (parser.get().version() == 11 &&
      boost::beast::iequals(parser.get()[beast::field::expect], "100-continue")) {
    const ByteView continue_line = bytes_of("HTTP/1.1 100 Continue\r\n\r\n"), no_body;
    code = co_await write(continue_line, no_body);
  }
  Bytes chunk(min_chunk_bytes);
  beast::buffer_body::value_type& unfilled = parser.get().body();
  const std::function<void()> deliver_chunk = [&] {
    if (is_closed_) code = asio::error::operation_aborted;
    const bool wants_more =
        code || exchange.consumer_(ByteView(chunk).first(chunk.size() - unfilled.size));
    if (wants_more && !code && !parser.is_done()) return;
    exchange.consumer_ = nullptr;
    std::exchange(exchange.on_done_, nullptr)(code ? read_error(code) : Result<>());
  };
  for (;;) {
    const Time began = Clock::now();
    unfilled.data = chunk.data();
    unfilled.size = chunk.size();
    while (!code && unfilled.size > 0 && !parser.is_done()) {
      tcp_.expires_after(limits::http_stall_timeout);
      code = co_await read_some(parser);
    }
    const bool is_quick = Clock::now() < began + quick_chunk_time;
    co_await on_worker(exchange, deliver_chunk);
    if (!exchange.on_done_) co_return;
    const size_t max_size = std::clamp(std::bit_floor(all_chunks_bytes / workers_.active_bodies),
                                       min_chunk_bytes, max_chunk_bytes);
    const size_t size = is_quick ? std::min(2 * chunk.size(), max_size) : min_chunk_bytes;
    if (size == chunk.size()) continue;
    chunk = Bytes(size);
    input_.shrink_to_fit();
    input_.reserve(std::min(size, max_read_bytes));
  }
}

// Sends the exchange's response. Returns true if there was one and all of it was sent.
io::Task<bool> Session::send_response(Exchange& exchange, bool keeps_alive) {
  if (!exchange.has_response()) co_return false;
  const Exchange::Response& response = exchange.response_;
  std::string head = format_head(response.status, response.headers, response.length, keeps_alive);
  uint64_t remaining = exchange.request_.method == "HEAD" ? 0 : response.length;
  if (!response.producer) produced_ = bytes_of(response.body);
  const std::function<void()> send_more = [&] {
    remaining -= send_from_worker(exchange, remaining);
  };
  for (;; head.clear()) {
    const ByteView start = bytes_of(head), body = remaining > 0 ? produced_ : ByteView();
    produced_ = {};
    REQUIRE(body.size() <= remaining);
    const ErrorCode code = co_await write(start, body);
    remaining -= body.size();
    if (code || remaining == 0 || body.empty()) co_return !code && remaining == 0;
    co_await on_worker(exchange, send_more);
  }
}

// Produces chunks of a plain HTTP response and sends them directly from the worker, whose core
// still has them in its cache, for as long as the socket accepts them without blocking. Returns the
// number of bytes sent. The final chunk, or the remainder of a partly sent one, is left in
// `produced_` for the loop to send.
uint64_t Session::send_from_worker(Exchange& exchange, uint64_t remaining) {
  uint64_t sent = 0;
  while (!tls_ && produced_.empty() && sent < max_turn_bytes) {
    produce(exchange);
    if (produced_.empty() || sent + produced_.size() >= remaining) break;
    const ssize_t count = send(tcp_.socket().native_handle(), produced_.data(), produced_.size(),
                               MSG_DONTWAIT | MSG_NOSIGNAL);
    if (count <= 0) break;
    sent += count;
    produced_ = produced_.subspan(count);
  }
  return sent;
}

// Closes the connection gracefully, by discarding input for a while. Closing it immediately would
// reset the connection, and a client that is still sending would never see the response.
io::Task<> Session::linger() {
  if (is_closed_) co_return;
  ErrorCode code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  tcp_.expires_after(linger_time);
  if (tls_) co_await tls_->async_shutdown(token);
  shutdown(tcp_.socket().native_handle(), SHUT_WR);
  Bytes discarded(max_read_bytes);
  const asio::mutable_buffer into = asio::buffer(discarded);
  const Time deadline = Clock::now() + linger_time;
  for (code.clear(); !code && Clock::now() < deadline;) co_await tcp_.async_read_some(into, token);
}

// Runs `work` on a worker thread, and then resumes on the loop. If the exchange then has a streamed
// response, the worker also produces its next chunk, which saves a thread switch.
io::Task<> Session::on_worker(Exchange& exchange, std::function<void()> work) {
  auto initiate = [this, &exchange, job = std::move(work)](auto resume) mutable {
    asio::post(workers_for(exchange.request_, workers_),
               [this, &exchange, task = std::move(job), loop = tcp_.get_executor(),
                then = std::move(resume)]() mutable {
                 task();
                 produce(exchange);
                 asio::post(loop, std::move(then));
               });
  };
  return asio::async_initiate<const asio::use_awaitable_t<>, void()>(std::move(initiate),
                                                                     asio::use_awaitable);
}

// Fetches the next chunk of a streamed response into `produced_`, unless a chunk is already waiting
// there. Runs on a worker.
void Session::produce(Exchange& exchange) {
  Exchange::Response& response = exchange.response_;
  const bool has_body = response.length > 0 && exchange.request_.method != "HEAD";
  if (!response.producer || !has_body || !produced_.empty()) return;
  produced_ = response.producer();
  if (produced_.empty()) response.producer = nullptr;
}

io::Task<Session::ErrorCode> Session::read_some(Parser& parser) {
  ErrorCode code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  if (tls_) {
    co_await beast::async_read_some(*tls_, input_, parser, token);
  } else {
    co_await beast::async_read_some(tcp_, input_, parser, token);
  }
  if (code == beast::error::need_buffer) code.clear();
  co_return code;
}

// Sends `head` and then `body`, and updates the TLS key after limits::tls_records_per_key records.
// TLS 1.2 cannot update its key, so `serve_one` ends such a connection after a response instead.
io::Task<Session::ErrorCode> Session::write(ByteView head, ByteView body) {
  ErrorCode code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  while (!code && head.size() + body.size() > 0) {
    // Beast's TLS stream writes nothing if the first buffer is empty.
    if (head.empty()) std::swap(head, body);
    std::array<asio::const_buffer, 2> parts;
    parts[0] = asio::buffer(head.data(), head.size());
    parts[1] = asio::buffer(body.data(), body.size());
    size_t count = 0;
    tcp_.expires_after(limits::http_stall_timeout);
    if (tls_) {
      SSL* ssl = tls_->native_handle();
      if (++records_ >= limits::tls_records_per_key && SSL_version(ssl) >= TLS1_3_VERSION &&
          SSL_key_update(ssl, SSL_KEY_UPDATE_NOT_REQUESTED) == 1)
        records_ = 0;
      count = co_await tls_->async_write_some(parts, token);
    } else {
      count = co_await tcp_.async_write_some(parts, token);
    }
    const size_t head_bytes = std::min(count, head.size());
    head = head.subspan(head_bytes);
    body = body.subspan(count - head_bytes);
  }
  co_return code;
}

}  // namespace mendcast::http
