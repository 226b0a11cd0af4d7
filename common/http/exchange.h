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
/// A handler is a coroutine, which shares its thread with other requests. If it throws, or returns
/// without responding, the server closes the connection.
///
/// The server cancels a request other than GET or HEAD if it finds that the client has
/// disconnected. It checks before the handler, at the end of the body, and periodically from then
/// on.
class Exchange {
 public:
  /// Returns the next chunk of the response body, which must stay valid until the next call.
  /// Returning an empty chunk aborts the response.
  using Producer = std::function<ByteView()>;

  /// Keeps clients and proxies from timing out during long work. After `interval` of silence, the
  /// server sends the status 200, `headers` and `preamble`, and then one space per interval. The
  /// real response's status and headers are then discarded, and only the rest of its body is sent.
  struct Padding {
    Duration interval;
    Headers headers;
    std::string preamble;  ///< The real response's body must be in memory, and begin with this.
  };

  virtual const Request& request() const = 0;
  /// Returns a token that is stopped when the server cancels the request.
  virtual std::stop_token cancellation() const = 0;
  /// Marks the client as authenticated, so that its connection is not evicted to admit new ones.
  virtual void mark_authenticated() = 0;

  /// Returns the next bytes of the request body, which stay valid until the next call, or an empty
  /// view at its end. Sends "100 Continue" first if the client expects it. The error is `invalid`
  /// for a malformed body, `unavailable` for a timeout, and `io` if the client has disconnected.
  virtual Result<ByteView> read_body() = 0;
  /// Enables padding. The handler must not read the body afterwards.
  virtual void start_padding(Padding padding) = 0;

  /// Sends a response whose body of `length` bytes is streamed from `body`.
  virtual void respond(int status, Headers headers, uint64_t length, const Producer& body) = 0;
  void respond(int status, Headers headers = {}, const std::string& body = "") {
    respond(status, std::move(headers), body.size(), [&] { return bytes_of(body); });
  }
  virtual bool has_responded() const = 0;

 protected:
  ~Exchange() = default;
};

using Handler = std::function<void(Exchange&)>;

/// Formats a time as an HTTP date, such as "Sun, 06 Nov 1994 08:49:37 GMT".
std::string format_date(int64_t unix_ms);

}  // namespace mendcast::http
