// One HTTP request and its response, as seen by a handler.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <stop_token>

#include "common/base/bytes.h"
#include "common/base/limits.h"
#include "mendcast/result.h"

namespace mendcast::http {

/// Header names are in lower case. The values of a repeated header are joined with commas.
using Headers = std::map<std::string, std::string>;

struct Request {
  std::string method;
  std::string path;   ///< Not percent-decoded.
  std::string query;  ///< Not percent-decoded, and without the question mark.
  Headers headers;
};

/// The interface between a handler and the server for one request.
///
/// A handler never waits for the client. It either calls `respond`, or registers a callback with
/// `receive` or `defer` and returns. That callback in turn responds or defers more work. The
/// handler and its callbacks run on worker threads, one at a time, and may block. If none of them
/// responds, or if one throws, the server closes the connection.
///
/// The server cancels a request other than GET or HEAD if it finds that the client has
/// disconnected. It checks before the handler, the end of the body, and each deferred step, and
/// periodically while one of those runs.
class Exchange {
 public:
  /// Receives the next chunk of the request body. Returns false to stop receiving.
  using Consumer = std::function<bool(ByteView)>;
  /// Returns the next chunk of the response body, which must stay valid until the next call.
  /// Returning an empty chunk aborts the response.
  using Producer = std::function<ByteView()>;

  /// Keeps clients and proxies from timing out during long deferred work. After `interval` of
  /// silence, the server sends the status 200, `headers` and `preamble`, and then one space per
  /// interval. The real response's status and headers are then discarded, and only the rest of its
  /// body is sent.
  struct Padding {
    Duration interval;
    Headers headers;
    std::string preamble;  ///< The real response's body must be in memory, and begin with this.
  };

  explicit Exchange(Request request, std::stop_token cancellation = {})
      : request_(std::move(request)), cancellation_(std::move(cancellation)) {}

  const Request& request() const { return request_; }
  /// Returns a token that is stopped when the server cancels the request.
  const std::stop_token& cancellation() const { return cancellation_; }
  /// Marks the client as authenticated, so that its connection is not evicted to admit new ones.
  void mark_authenticated() { is_authenticated_ = true; }

  /// Streams the request body to `consumer`, after sending "100 Continue" if the client expects it.
  /// `on_done` is always called: with success when the body ends or `consumer` returns false, and
  /// with an error if the rest of the body cannot be read.
  void receive(Consumer consumer, std::function<void(const Result<>&)> on_done) {
    consumer_ = std::move(consumer);
    on_done_ = std::move(on_done);
  }
  /// Schedules `step` to run on a worker later. Long work is split into steps so that other
  /// requests get a turn. The step is discarded if the request is cancelled.
  void defer(std::function<void()> step) { deferred_ = std::move(step); }
  /// Enables padding. It has no effect once the first deferred step has started.
  void set_padding(Padding padding) { padding_ = std::move(padding); }

  /// Responds with a body that is already in memory.
  void respond(int status, Headers headers = {}, std::string body = "") {
    response_ = {status, std::move(headers), body.size(), std::move(body)};
  }
  /// Responds with a body of `length` bytes, which is streamed from `body`.
  void respond(int status, Headers headers, uint64_t length, Producer body) {
    response_ = {status, std::move(headers), length, "", std::move(body)};
  }
  bool has_response() const { return response_.status != 0; }

 private:
  friend class Session;

  struct Response {
    int status = 0;
    Headers headers;
    uint64_t length = 0;
    std::string body;
    Producer producer;  // If set, it supplies the body in place of `body`.
  };

  const Request request_;
  const std::stop_token cancellation_;
  bool is_authenticated_ = false;
  Consumer consumer_;
  std::function<void(const Result<>&)> on_done_;
  std::function<void()> deferred_;
  std::optional<Padding> padding_;
  Response response_;
};

using Handler = std::function<void(Exchange&)>;

/// Formats a time as an HTTP date, such as "Sun, 06 Nov 1994 08:49:37 GMT".
std::string format_date(int64_t unix_ms);

}  // namespace mendcast::http
