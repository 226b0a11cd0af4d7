#include "common/http/session.h"

#include <boost/asio/redirect_error.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/write.hpp>
#include <fmt/chrono.h>

#include <bit>
#include <sstream>

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/rpc/socket.h"

namespace mendcast::http {
namespace {

namespace asio = boost::asio;
namespace beast = boost::beast::http;

// A body is handed over in pieces, which grow while they come quickly and few others do. So a slow
// client holds little, and so does a crowd.
constexpr size_t min_piece_bytes = 8 * KiB;
constexpr size_t max_piece_bytes = 256 * KiB;
constexpr size_t all_pieces_bytes = 8 * MiB;
constexpr size_t max_read_bytes = 64 * KiB;
constexpr size_t max_turn_bytes = 4 * MiB;  // of one answer, before a worker serves others
constexpr Duration quick_piece_time = 20ms;
constexpr Duration linger_time = 5s;

Request request_in(const beast::request_header<>& header) {
  const std::string target(header.target());
  const size_t mark = std::min(target.find('?'), target.size());
  Request request{std::string(header.method_string()), target.substr(0, mark),
                  target.substr(std::min(mark + 1, target.size()))};
  for (const auto& field : header) {
    const auto [entry, is_new] =
        request.headers.try_emplace(lower_case(std::string(field.name_string())));
    entry->second += (is_new ? "" : ",") + std::string(field.value());
  }
  return request;
}

Error read_failure(boost::beast::error_code code) {
  if (code == boost::beast::error::timeout)
    return fail(ErrorKind::unavailable, "the client fell silent");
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
                           : parse_number(length->second) > limits::shared_put_bytes;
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
    ::close(socket);  // and its first read fails
  }
  if (tls != nullptr) tls_.emplace(tcp_, tls->context);
}

void Session::close() {
  is_closed_ = true;
  // The descriptor stays, as a worker may be writing to it.
  shutdown(tcp_.socket().native_handle(), SHUT_RDWR);
}

io::Task<> Session::converse() {
  if (tls_) {
    Code code;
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

// Gives whether the connection can take another request.
io::Task<bool> Session::serve_one() {
  Parser parser;
  parser.header_limit(limits::http_header_bytes);
  parser.body_limit(UINT64_MAX);
  if (input_.capacity() > min_piece_bytes) input_.shrink_to_fit();
  input_.reserve(min_piece_bytes);
  tcp_.expires_after(limits::http_header_timeout);
  Code code;
  while (!code && !parser.is_header_done()) code = co_await read_some(parser);
  if (code && read_failure(code).kind != ErrorKind::invalid) {
    close();
    co_return false;
  }

  Exchange exchange(code ? Request() : request_in(parser.get()));
  const std::function<void()> handle = [&] {
    if (!is_closed_) handler_(exchange);
  };
  const std::function<void()> step = [&] { std::exchange(exchange.step_, nullptr)(); };
  const std::function<void()> drop = [&] { exchange.step_ = nullptr; };
  if (code) {
    exchange.respond(400, {{"content-type", "text/plain"}}, read_failure(code).message + "\n");
  } else {
    is_authenticated_ = true;  // until the handler has had its say
    co_await on_worker(exchange, handle);
  }
  is_authenticated_ = exchange.is_authenticated_;
  if (exchange.then_) {
    ++workers_.bodies;
    co_await receive_body(parser, exchange);
    --workers_.bodies;
  }
  while (exchange.step_) {
    const std::function<void()>& next = is_closed_ ? drop : step;
    co_await on_worker(exchange, next);
  }
  const bool keeps_alive = !code && parser.is_done() && parser.keep_alive() &&
                           parser.get().version() == 11 && records_ < limits::records_per_key;
  const bool is_whole = co_await send_answer(exchange, keeps_alive);
  co_return is_whole&& keeps_alive;
}

io::Task<> Session::receive_body(Parser& parser, Exchange& exchange) {
  Code code;
  if (parser.get().version() == 11 &&
      boost::beast::iequals(parser.get()[beast::field::expect], "100-continue")) {
    const ByteView go_ahead = bytes_of("HTTP/1.1 100 Continue\r\n\r\n"), nothing;
    code = co_await write(go_ahead, nothing);
  }
  Bytes piece(min_piece_bytes);
  beast::buffer_body::value_type& free_space = parser.get().body();
  const std::function<void()> hand_over = [&] {
    if (is_closed_) code = asio::error::operation_aborted;
    const bool wants_more =
        code || exchange.take_(ByteView(piece).first(piece.size() - free_space.size));
    if (wants_more && !code && !parser.is_done()) return;
    exchange.take_ = nullptr;
    std::exchange(exchange.then_, nullptr)(code ? read_failure(code) : Result<>());
  };
  for (;;) {
    const Time began = Clock::now();
    free_space.data = piece.data();
    free_space.size = piece.size();
    while (!code && free_space.size > 0 && !parser.is_done()) {
      tcp_.expires_after(limits::http_stall_timeout);
      code = co_await read_some(parser);
    }
    const bool is_quick = Clock::now() < began + quick_piece_time;
    co_await on_worker(exchange, hand_over);
    if (!exchange.then_) co_return;
    const size_t most = std::clamp(std::bit_floor(all_pieces_bytes / workers_.bodies),
                                   min_piece_bytes, max_piece_bytes);
    const size_t size = is_quick ? std::min(2 * piece.size(), most) : min_piece_bytes;
    if (size == piece.size()) continue;
    piece = Bytes(size);
    input_.shrink_to_fit();
    input_.reserve(std::min(size, max_read_bytes));
  }
}

// Gives whether all of it has gone.
io::Task<bool> Session::send_answer(Exchange& exchange, bool keeps_alive) {
  if (!exchange.has_answer()) co_return false;
  const Exchange::Answer& answer = exchange.answer_;
  std::string head = format_head(answer.status, answer.headers, answer.length, keeps_alive);
  uint64_t left = exchange.request_.method == "HEAD" ? 0 : answer.length;
  if (!answer.more) produced_ = bytes_of(answer.body);
  const std::function<void()> defer = [&] { left -= send_from_worker(exchange, left); };
  for (;; head.clear()) {
    const ByteView start = bytes_of(head), body = left > 0 ? produced_ : ByteView();
    produced_ = {};
    REQUIRE(body.size() <= left);
    const Code code = co_await write(start, body);
    left -= body.size();
    if (code || left == 0 || body.empty()) co_return !code && left == 0;
    co_await on_worker(exchange, defer);
  }
}

// While the socket takes them at once, bytes go out from the core that has them in its cache. Gives
// how many did, and leaves the last ones, or what is left of a piece, to the loop.
uint64_t Session::send_from_worker(Exchange& exchange, uint64_t left) {
  uint64_t sent = 0;
  while (!tls_ && produced_.empty() && sent < max_turn_bytes) {
    produce(exchange);
    if (produced_.empty() || sent + produced_.size() >= left) break;
    const ssize_t count = send(tcp_.socket().native_handle(), produced_.data(), produced_.size(),
                               MSG_DONTWAIT | MSG_NOSIGNAL);
    if (count <= 0) break;
    sent += count;
    produced_ = produced_.subspan(count);
  }
  return sent;
}

// A plain close would reset the connection, and a client that is still sending would never see the
// answer. So input is discarded for a while.
io::Task<> Session::linger() {
  if (is_closed_) co_return;
  Code code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  tcp_.expires_after(linger_time);
  if (tls_) co_await tls_->async_shutdown(token);
  shutdown(tcp_.socket().native_handle(), SHUT_WR);
  Bytes discarded(max_read_bytes);
  const asio::mutable_buffer into = asio::buffer(discarded);
  const Time deadline = Clock::now() + linger_time;
  for (code.clear(); !code && Clock::now() < deadline;) co_await tcp_.async_read_some(into, token);
}

// If `work` leaves an answer that has a producer, its next bytes are made on the same trip.
io::Task<> Session::on_worker(Exchange& exchange, std::function<void()> work) {
  auto hand_over = [this, &exchange, job = std::move(work)](auto resume) mutable {
    asio::post(workers_for(exchange.request_, workers_),
               [this, &exchange, own = std::move(job), loop = tcp_.get_executor(),
                then = std::move(resume)]() mutable {
                 own();
                 produce(exchange);
                 asio::post(loop, std::move(then));
               });
  };
  return asio::async_initiate<const asio::use_awaitable_t<>, void()>(std::move(hand_over),
                                                                     asio::use_awaitable);
}

void Session::produce(Exchange& exchange) {
  Exchange::Answer& answer = exchange.answer_;
  const bool has_body = answer.length > 0 && exchange.request_.method != "HEAD";
  if (!answer.more || !has_body || !produced_.empty()) return;
  produced_ = answer.more();
  if (produced_.empty()) answer.more = nullptr;
}

io::Task<Session::Code> Session::read_some(Parser& parser) {
  Code code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  if (tls_) {
    co_await beast::async_read_some(*tls_, input_, parser, token);
  } else {
    co_await beast::async_read_some(tcp_, input_, parser, token);
  }
  if (code == beast::error::need_buffer) code.clear();
  co_return code;
}

// TLS 1.2 cannot change its key, so there the connection ends with the answer.
io::Task<Session::Code> Session::write(ByteView head, ByteView body) {
  Code code;
  auto token = asio::redirect_error(asio::use_awaitable, code);
  while (!code && head.size() + body.size() > 0) {
    if (head.empty()) std::swap(head, body);  // or Beast's TLS stream would write nothing
    std::array<asio::const_buffer, 2> parts;
    parts[0] = asio::buffer(head.data(), head.size());
    parts[1] = asio::buffer(body.data(), body.size());
    size_t count = 0;
    tcp_.expires_after(limits::http_stall_timeout);
    if (tls_) {
      SSL* ssl = tls_->native_handle();
      if (++records_ >= limits::records_per_key && SSL_version(ssl) >= TLS1_3_VERSION &&
          SSL_key_update(ssl, SSL_KEY_UPDATE_NOT_REQUESTED) == 1)
        records_ = 0;
      count = co_await tls_->async_write_some(parts, token);
    } else {
      count = co_await tcp_.async_write_some(parts, token);
    }
    const size_t of_head = std::min(count, head.size());
    head = head.subspan(of_head);
    body = body.subspan(count - of_head);
  }
  co_return code;
}

}  // namespace mendcast::http
