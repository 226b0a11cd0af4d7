#include "common/http/session.h"

#include <boost/asio/post.hpp>

#include <algorithm>
#include <bit>

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/http/response_format.h"

namespace mendcast::http {
namespace {

// A request body is passed to the handler in chunks. The chunks grow while data arrives quickly and
// few other bodies are being received. This keeps memory use low both for a slow client and for
// many concurrent clients.
constexpr size_t min_chunk_bytes = 8 * KiB;
constexpr size_t max_chunk_bytes = 256 * KiB;
constexpr size_t all_chunks_bytes = 8 * MiB;  // Divided among all the bodies being received.
// A worker sends this much of one response before it yields to other requests.
constexpr size_t max_turn_bytes = 4 * MiB;
// If a chunk fills within this time, the next chunk may be twice as large.
constexpr Duration quick_chunk_time = 20ms;

bool is_read_only(const Request& request) {
  return request.method == "GET" || request.method == "HEAD";
}

boost::asio::thread_pool& workers_for(const Request& request, Workers& workers) {
  if (is_read_only(request)) return workers.readers;
  auto length = request.headers.find("content-length");
  if (length == request.headers.end())
    length = request.headers.find("x-amz-decoded-content-length");
  const bool is_long = length == request.headers.end()
                           ? request.headers.contains("transfer-encoding")
                           : parse_number(length->second) > limits::small_put_bytes;
  return is_long ? workers.uploaders : workers.writers;
}

}  // namespace

Session::Session(boost::asio::io_context& context, int socket, Certificate certificate,
                 Workers& workers, const Handler& handler)
    : stream_(context, socket, std::move(certificate)),
      loop_(context.get_executor()),
      workers_(workers),
      handler_(handler),
      waiter_(context) {}

io::Task<> Session::run() {
  bool is_usable = co_await stream_.handshake();
  if (!is_usable) co_return;
  while (is_usable) {
    is_usable = co_await serve_one();
    is_authenticated_ = is_busy_ = false;
  }
  co_await stream_.linger();
}

// Reads one request, runs its handler and sends the response. Returns true if the connection can be
// reused.
io::Task<bool> Session::serve_one() {
  RequestParser parser;
  stream_.set_read_size(min_chunk_bytes);
  const Result<> header = co_await stream_.read(parser);
  if (!header && header.error().kind != ErrorKind::invalid) {
    close();
    co_return false;
  }

  is_busy_ = true;
  Exchange exchange(header ? parser.request() : Request());
  const std::function<void()> handle = [&] {
    if (!stream_.is_closed()) handler_(exchange);
  };
  if (header) {
    // The session must not be evicted before the handler has had a chance to authenticate it.
    is_authenticated_ = true;
    if (parser.is_done()) co_await cancel_if_abandoned(exchange.request_);
    co_await on_worker(exchange, handle);
  } else {
    exchange.respond(400, {{"content-type", "text/plain"}}, header.error().message + "\n");
  }
  is_authenticated_ = exchange.is_authenticated_;
  if (exchange.on_done_) {
    ++workers_.active_bodies;
    co_await receive_body(parser, exchange);
    --workers_.active_bodies;
  }
  if (exchange.deferred_) co_await run_deferred(exchange, parser.is_http_1_1());
  const bool keeps_alive = header && parser.is_done() && parser.keeps_alive() && !is_ending_ &&
                           !stream_.is_key_worn_out();
  const bool is_usable = co_await send_response(exchange, keeps_alive);
  co_return is_usable;
}

// Reads the request body on the loop, and passes each chunk to the exchange's consumer on a worker.
io::Task<> Session::receive_body(RequestParser& parser, Exchange& exchange) {
  if (parser.expects_continue()) {
    const std::string interim = unsent_part_of("HTTP/1.1 100 Continue\r\n\r\n");
    co_await stream_.write(interim);
  }
  Bytes chunk(min_chunk_bytes);
  Result<> outcome;
  const std::function<void()> deliver_chunk = [&] {
    if (outcome && stream_.is_closed()) outcome = client_disconnected();
    const ByteView filled = ByteView(chunk).first(chunk.size() - parser.unfilled_bytes());
    if (outcome && exchange.consumer_(filled) && !parser.is_done()) return;
    exchange.consumer_ = nullptr;
    std::exchange(exchange.on_done_, nullptr)(outcome);
  };
  for (;;) {
    const Time began = Clock::now();
    parser.set_body_buffer(chunk);
    outcome = co_await stream_.read(parser);
    const bool is_quick = Clock::now() < began + quick_chunk_time;
    if (parser.is_done()) co_await cancel_if_abandoned(exchange.request_);
    co_await on_worker(exchange, deliver_chunk);
    if (!exchange.on_done_) co_return;
    const size_t max_size = std::clamp(std::bit_floor(all_chunks_bytes / workers_.active_bodies),
                                       min_chunk_bytes, max_chunk_bytes);
    const size_t size = is_quick ? std::min(2 * chunk.size(), max_size) : min_chunk_bytes;
    if (size == chunk.size()) continue;
    chunk = Bytes(size);
    stream_.set_read_size(size);
  }
}

// Runs the exchange's deferred steps on workers. Meanwhile the loop sends padding, if it is
// enabled.
io::Task<> Session::run_deferred(Exchange& exchange, bool allows_chunks) {
  const std::optional<Exchange::Padding> padding = exchange.padding_;
  Time next_padding = padding ? Clock::now() + padding->interval : Time::max();
  bool is_running = false;
  const std::function<void()> run_step = [&] {
    const std::function<void()> step = std::exchange(exchange.deferred_, nullptr);
    if (!stream_.is_closed()) step();
  };
  const std::function<void()> on_step_done = [&] {
    is_running = false;
    waiter_.wake();
  };
  while (exchange.deferred_) {
    co_await cancel_if_abandoned(exchange.request_);
    is_running = true;
    post_to_worker(exchange, run_step, on_step_done);
    while (is_running) {
      co_await waiter_.until(next_padding);
      if (!is_running || !padding || Clock::now() < next_padding) continue;
      co_await send_padding(*padding, allows_chunks);
      next_padding = Clock::now() + padding->interval;
    }
  }
}

// Closes the session if the client has disconnected, so that an abandoned write cannot overwrite a
// later one.
//
// The end of the input does not prove a disconnect, because a client may shut down its sending side
// and still wait for the response. This function therefore sends a few bytes of the response. A
// waiting client acknowledges them, and a closed socket answers with a reset.
io::Task<> Session::cancel_if_abandoned(const Request& request) {
  if (stream_.is_closed() || is_read_only(request) || !stream_.has_input_ended()) co_return;
  std::string probe;
  if (is_padding()) probe = frame_padding(" ");
  if (sent_early_ == SentEarly::nothing) {
    probe = status_line_start;
    sent_early_ = SentEarly::status_prefix;
  }
  co_await stream_.write(probe);
  const bool is_waiting = co_await stream_.await_acknowledgement();
  if (is_waiting) co_return;
  log::info("{} {} was cancelled, because its client disconnected", request.method, request.path);
  close();
}

io::Task<> Session::send_padding(const Exchange::Padding& padding, bool allows_chunks) {
  std::string text = frame_padding(" ");
  if (!is_padding()) {
    Headers headers = padding.headers;
    headers["connection"] = "close";
    if (allows_chunks) headers["transfer-encoding"] = "chunked";
    text = unsent_part_of(format_head(200, std::move(headers)));
    sent_early_ = allows_chunks ? SentEarly::chunked_padding : SentEarly::plain_padding;
    text += frame_padding(padding.preamble + " ");
  }
  co_await stream_.write(text);
}

std::string Session::frame_padding(std::string_view content) const {
  return sent_early_ == SentEarly::chunked_padding ? format_chunk(content) : std::string(content);
}

// Returns `head` without the bytes that `cancel_if_abandoned` has already sent.
std::string Session::unsent_part_of(std::string head) {
  if (std::exchange(sent_early_, SentEarly::nothing) == SentEarly::status_prefix)
    head.erase(0, status_line_start.size());
  return head;
}

// Sends the exchange's response. Returns true if the connection can be reused.
io::Task<bool> Session::send_response(Exchange& exchange, bool keeps_alive) {
  if (!exchange.has_response()) co_return false;
  Exchange::Response& response = exchange.response_;
  if (exchange.padding_ && is_padding()) {
    response.body.erase(0, exchange.padding_->preamble.size());
    const std::string rest = frame_padding(response.body) + frame_padding("");
    co_await stream_.write(rest);
    co_return false;
  }
  if (response.status != 204 && response.status != 304)
    response.headers.try_emplace("content-length", std::to_string(response.length));
  if (!keeps_alive) response.headers["connection"] = "close";
  std::string head = unsent_part_of(format_head(response.status, std::move(response.headers)));
  uint64_t remaining = exchange.request_.method == "HEAD" ? 0 : response.length;
  if (!response.producer) produced_ = bytes_of(response.body);
  const std::function<void()> send_more = [&] {
    remaining -= send_from_worker(exchange, remaining);
  };
  for (;; head.clear()) {
    const ByteView start = bytes_of(head), body = remaining > 0 ? produced_ : ByteView();
    produced_ = {};
    REQUIRE(body.size() <= remaining);
    co_await stream_.write(start, body);
    if (stream_.is_closed()) co_return false;
    remaining -= body.size();
    if (remaining == 0) co_return keeps_alive;
    if (body.empty()) co_return false;
    co_await on_worker(exchange, send_more);
  }
}

// Produces chunks of a plain HTTP response and sends them directly from the worker, whose core
// still has them in its cache, for as long as the socket accepts them without blocking. Returns the
// number of bytes sent. The final chunk, or the remainder of a partly sent one, is left in
// `produced_` for the loop to send.
uint64_t Session::send_from_worker(Exchange& exchange, uint64_t remaining) {
  uint64_t sent = 0;
  while (!stream_.uses_tls() && produced_.empty() && sent < max_turn_bytes) {
    produce(exchange);
    if (produced_.empty() || sent + produced_.size() >= remaining) break;
    const size_t count = stream_.try_write(produced_);
    sent += count;
    produced_ = produced_.subspan(count);
  }
  return sent;
}

// Runs `work` on a worker thread, and afterwards `then` on the loop. If the exchange has a streamed
// response by that time, the worker also produces its next chunk, which saves a thread switch.
void Session::post_to_worker(Exchange& exchange, std::function<void()> work,
                             std::function<void()> then) {
  boost::asio::post(
      workers_for(exchange.request_, workers_),
      [this, &exchange, loop = loop_, task = std::move(work), resume = std::move(then)]() mutable {
        try {
          task();
          produce(exchange);
        } catch (const std::exception& error) {
          log::error("{} {} failed unexpectedly, so its connection was closed: {}",
                     exchange.request_.method, exchange.request_.path, error.what());
          boost::asio::post(loop, [this] { close(); });
        }
        boost::asio::post(loop, std::move(resume));
      });
}

// Calls `post_to_worker`, and waits until the work is done.
io::Task<> Session::on_worker(Exchange& exchange, std::function<void()> work) {
  bool is_running = true;
  post_to_worker(exchange, std::move(work), [&] {
    is_running = false;
    waiter_.wake();
  });
  const Time never = Time::max();
  while (is_running) co_await waiter_.until(never);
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

}  // namespace mendcast::http
