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
// How often the server checks that the client of a long-running write is still connected.
constexpr Duration client_check_interval = 100ms;

bool is_read_only(const Request& request) {
  return request.method == "GET" || request.method == "HEAD";
}

io::ThreadPool& workers_for(const Request& request, Workers& workers) {
  if (is_read_only(request))
    return workers.monitoring_paths.contains(request.path) ? workers.monitors : workers.readers;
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

void Session::close() {
  cancellation_.request_stop();
  stream_.close();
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
  Exchange exchange(header ? parser.request() : Request(), cancellation_.get_token());
  const std::function<void()> handle = [&] {
    if (!stream_.is_closed()) handler_(exchange);
  };
  if (header) {
    // The session is not evicted before the handler has had a chance to authenticate it. An
    // anonymous client gets that chance only once, or pipelining would protect it indefinitely.
    is_authenticated_ = !was_last_request_anonymous_;
    co_await on_worker_after_check(exchange, handle);
  } else {
    exchange.respond(400, {{"content-type", "text/plain"}}, header.error().message + "\n");
  }
  is_authenticated_ = exchange.is_authenticated_;
  was_last_request_anonymous_ = !is_authenticated_;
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
    const std::string interim = early_.rest_of_head("HTTP/1.1 100 Continue\r\n\r\n");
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
    if (parser.is_done()) {
      co_await on_worker_after_check(exchange, deliver_chunk);
    } else {
      co_await on_worker(exchange, deliver_chunk);
    }
    if (!exchange.on_done_) co_return;
    const size_t max_size = std::clamp(std::bit_floor(all_chunks_bytes / workers_.active_bodies),
                                       min_chunk_bytes, max_chunk_bytes);
    const size_t size = is_quick ? std::min(2 * chunk.size(), max_size) : min_chunk_bytes;
    if (size == chunk.size()) continue;
    chunk = Bytes(size);
    stream_.set_read_size(size);
  }
}

io::Task<> Session::run_deferred(Exchange& exchange, bool allows_chunks) {
  if (exchange.padding_) early_.enable_padding(*exchange.padding_, allows_chunks);
  const std::function<void()> run_step = [&] {
    const std::function<void()> step = std::exchange(exchange.deferred_, nullptr);
    if (!stream_.is_closed()) step();
  };
  while (exchange.deferred_) co_await on_worker_after_check(exchange, run_step);
}

// Closes the session if the client has disconnected. Call it once the input has ended, which does
// not prove a disconnect: a client may shut down its sending side and still wait for the response.
// Such a client acknowledges a probe, whereas a closed socket answers with a reset.
io::Task<> Session::cancel_if_abandoned(const Request& request) {
  if (stream_.is_closed()) co_return close();
  const std::string probe = early_.probe();
  co_await stream_.write(probe);
  const bool is_waiting = co_await stream_.await_acknowledgement();
  if (is_waiting) co_return;
  log::info("{} {} was cancelled, because its connection was closed", request.method, request.path);
  close();
}

// Sends the exchange's response. Returns true if the connection can be reused.
io::Task<bool> Session::send_response(Exchange& exchange, bool keeps_alive) {
  if (!exchange.has_response()) co_return false;
  Exchange::Response& response = exchange.response_;
  if (early_.has_padded()) {
    const std::string rest = early_.rest_of_body(response.body);
    co_await stream_.write(rest);
    co_return false;
  }
  if (response.status != 204 && response.status != 304)
    response.headers.try_emplace("content-length", std::to_string(response.length));
  if (!keeps_alive) response.headers["connection"] = "close";
  std::string head = early_.rest_of_head(format_head(response.status, std::move(response.headers)));
  early_ = {};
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

// Runs `work` on a worker thread, and meanwhile sends any padding that is due. If the exchange then
// has a streamed response, the worker also produces its next chunk, which saves a thread switch.
// With `watches_client`, a client that disconnects during the work cancels the request.
io::Task<> Session::on_worker(Exchange& exchange, std::function<void()> work, bool watches_client) {
  bool is_running = true;
  workers_for(exchange.request_, workers_).run([&, loop = loop_] {
    try {
      work();
      produce(exchange);
    } catch (const std::exception& error) {
      log::error("{} {} failed unexpectedly, so its connection was closed: {}",
                 exchange.request_.method, exchange.request_.path, error.what());
      boost::asio::post(loop, [this] { close(); });
    }
    boost::asio::post(loop, [&] {
      is_running = false;
      waiter_.wake();
    });
  });
  while (is_running) {
    const Time due = stream_.is_closed() ? Time::max() : early_.next_padding(last_activity());
    co_await waiter_.until(watches_client ? std::min(due, Clock::now() + client_check_interval)
                                          : due);
    if (is_running && watches_client && (stream_.is_closed() || stream_.has_input_ended())) {
      watches_client = false;
      co_await cancel_if_abandoned(exchange.request_);
    }
    if (!is_running || Clock::now() < due) continue;
    const std::string padding = early_.pad();
    co_await stream_.write(padding);
  }
}

// Like `on_worker`, but first closes the session if it carries a write whose client has gone, so
// that the write cannot overwrite a later one. `work` runs in either case. The worker makes the
// check, because clients give up most often while their request waits in the queue.
io::Task<> Session::on_worker_after_check(Exchange& exchange, std::function<void()> work) {
  const bool is_write = !is_read_only(exchange.request_);
  bool needs_probe = false;
  const std::function<void()> check_and_work = [&] {
    needs_probe = is_write && stream_.has_input_ended();
    if (!needs_probe) work();
  };
  co_await on_worker(exchange, check_and_work, is_write);
  if (!needs_probe) co_return;
  // A client can make the probe slow, so an unauthenticated session must stay evictable meanwhile.
  const bool was_protected = std::exchange(is_authenticated_, exchange.is_authenticated_);
  co_await cancel_if_abandoned(exchange.request_);
  is_authenticated_ = was_protected;
  co_await on_worker(exchange, work);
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
