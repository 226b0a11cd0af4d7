#include "common/http/session.h"

#include <algorithm>
#include <bit>

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/http/response_format.h"

namespace mendcast::http {
namespace {

// A request body is passed to the handler in chunks. The chunks grow while data arrives quickly and
// few other bodies are being received. This keeps memory use low both for a slow client and for
// many concurrent clients.
constexpr size_t min_chunk_bytes = 8 * KiB;
constexpr size_t max_chunk_bytes = 128 * KiB;
constexpr size_t all_chunks_bytes = 4 * MiB;  // Divided among all the bodies being received.
// If a chunk fills within this time, the next chunk may be twice as large.
constexpr Duration quick_chunk_time = 20ms;
// How often the server checks that the client of a long-running write is still connected.
constexpr Duration client_check_interval = 100ms;

}  // namespace

void Session::run() {
  if (!stream_.handshake()) return;
  for (bool is_usable = true; is_usable; is_authenticated_ = is_busy_ = false)
    is_usable = serve_one();
  current_.reset();
  stream_.linger();
}

void Session::close() {
  cancellation_.request_stop();
  stream_.close();
}

// Returns true if the connection can be reused.
bool Session::serve_one() {
  current_ = std::make_unique<Current>();
  const Result<> header = stream_.read(current_->parser, min_chunk_bytes);
  if (!header && header.error().kind != ErrorKind::invalid) {
    close();
    return false;
  }
  is_busy_ = true;
  if (!header) {
    end_after_response();
    Exchange::respond(400, {{"content-type", "text/plain"}}, header.error().message + "\n");
    return false;
  }
  current_->request = current_->parser.request();
  if (is_write() && stream_.has_input_ended()) cancel_if_abandoned();
  if (!stream_.is_closed()) run_handler();
  return current_->keeps_alive;
}

// The session is not evicted before the handler has had a chance to authenticate it. An anonymous
// client gets that chance only once, or pipelining would protect it indefinitely.
void Session::run_handler() {
  is_authenticated_ = !was_last_request_anonymous_;
  if (current_->parser.is_done() && is_write()) start_watching();
  const Result<> handled = catch_exceptions([&] {
    handler_(*this);
    return Result<>();
  });
  if (!handled) {
    log::error("{} {} failed, so its connection was closed: {}", request().method, request().path,
               handled.error().message);
    close();
  }
  stop_watching();
  if (!current_->chunk.empty()) --active_bodies_;
  was_last_request_anonymous_ = !current_->is_authenticated;
}

bool Session::is_write() const { return request().method != "GET" && request().method != "HEAD"; }

void Session::resize_chunk() {
  Bytes& chunk = current_->chunk;
  const size_t bodies = chunk.empty() ? ++active_bodies_ : active_bodies_.load();
  const size_t max_size =
      std::clamp(std::bit_floor(all_chunks_bytes / bodies), min_chunk_bytes, max_chunk_bytes);
  const size_t size = std::clamp(current_->last_read_time < quick_chunk_time ? 2 * chunk.size() : 0,
                                 min_chunk_bytes, max_size);
  if (size != chunk.size()) chunk = Bytes(size);
}

// A write whose client has gone fails at the end of its body, so that it cannot overwrite a later
// one.
Result<ByteView> Session::read_body() {
  Current& current = *current_;
  is_authenticated_ = current.is_authenticated;
  // This is sent even for an empty body. Without it, botocore misreads the connection's next
  // response.
  if (!std::exchange(current.has_begun_body, true) && current.parser.expects_continue())
    stream_.write(current.early.rest_of_head("HTTP/1.1 100 Continue\r\n\r\n"));
  if (current.parser.is_done())
    return stream_.is_closed() ? client_disconnected() : Result(ByteView());
  resize_chunk();
  const Time began = Clock::now();
  current.parser.set_body_buffer(current.chunk);
  TRY(stream_.read(current.parser, current.chunk.size()));
  current.last_read_time = Clock::now() - began;
  if (current.parser.is_done() && is_write()) {
    if (stream_.has_input_ended()) cancel_if_abandoned();
    start_watching();
  }
  if (stream_.is_closed()) return client_disconnected();
  return ByteView(current.chunk).first(current.chunk.size() - current.parser.unfilled_bytes());
}

// Closes the session if the client has disconnected. Call it once the input has ended, which does
// not prove a disconnect: a client may shut down its sending side and still wait for the response.
// Such a client acknowledges a probe, whereas a closed socket answers with a reset.
void Session::cancel_if_abandoned() {
  if (stream_.is_closed()) return close();
  stream_.write(current_->early.probe());
  if (stream_.await_acknowledgement()) return;
  log::info("{} {} was cancelled, because its connection was closed", request().method,
            request().path);
  close();
}

void Session::start_padding(Padding padding) {
  stop_watching();
  current_->early.enable_padding(std::move(padding), current_->parser.is_http_1_1());
  start_watching();
}

// If no coroutine can be started, the request is served without one.
void Session::start_watching() {
  current_->is_watched = true;
  if (Result<io::Coroutine> started = io::Coroutine::start([this] { watch(); }))
    current_->watcher = *std::move(started);
}

// Runs beside the handler. It sends any padding, and cancels a write whose client disconnects.
void Session::watch() {
  Current& current = *current_;
  const auto padding_time = [&] { return current.early.next_padding(last_activity()); };
  while (current.is_watched && !stream_.is_closed() && !io::is_cancelled()) {
    if (current.stops_watching.wait(std::min(padding_time(), Clock::now() + client_check_interval)))
      continue;
    if (Clock::now() >= padding_time()) stream_.write(current.early.pad());
    if (is_write() && stream_.has_input_ended()) cancel_if_abandoned();
  }
  if (stream_.is_closed()) close();
}

// The watcher is not cancelled, because it may be in the middle of a write.
void Session::stop_watching() {
  current_->is_watched = false;
  current_->stops_watching.set();
  current_->watcher.join();
}

void Session::respond(int status, Headers headers, uint64_t length, const Producer& body) {
  Current& current = *current_;
  REQUIRE(!std::exchange(current.has_responded, true));
  is_authenticated_ = current.is_authenticated;
  stop_watching();
  if (current.early.has_padded()) return stream_.write(current.early.rest_of_body(text_of(body())));

  const bool keeps_alive = current.parser.is_done() && current.parser.keeps_alive() &&
                           !is_ending_ && !stream_.is_key_worn_out();
  if (status != 204 && status != 304) headers.try_emplace("content-length", std::to_string(length));
  if (!keeps_alive) headers["connection"] = "close";
  std::string head = current.early.rest_of_head(format_head(status, std::move(headers)));
  for (uint64_t remaining = request().method == "HEAD" ? 0 : length;; io::yield()) {
    const ByteView chunk = remaining > 0 ? body() : ByteView();
    REQUIRE(chunk.size() <= remaining);
    stream_.write(std::exchange(head, {}), chunk);
    remaining -= chunk.size();
    current.keeps_alive = keeps_alive && remaining == 0 && !stream_.is_closed();
    if (remaining == 0 || chunk.empty() || stream_.is_closed()) return;
  }
}

}  // namespace mendcast::http
