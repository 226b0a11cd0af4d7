// One HTTP request and its answer, as a handler sees them.
#pragma once

#include <functional>
#include <map>

#include "common/base/bytes.h"
#include "common/base/limits.h"
#include "mendcast/result.h"

namespace mendcast::http {

/// Names are in lower case. The values of a repeated header are joined with commas.
using Headers = std::map<std::string, std::string>;

struct Request {
  std::string method;
  std::string path;   ///< As it was sent, not decoded.
  std::string query;  ///< Likewise, without its question mark.
  Headers headers;
};

/// A handler never waits for the client. It answers, or leaves a function that the server calls
/// when there is more to do, and that does one of the two in turn. All these run on workers, one at
/// a time, and may block. An exchange that gets no answer closes the connection.
class Exchange {
 public:
  /// Gives whether it wants more.
  using Consumer = std::function<bool(ByteView)>;
  /// Its bytes last until the next call. With none, the answer is cut short.
  using Producer = std::function<ByteView()>;

  explicit Exchange(Request request) : request_(std::move(request)) {}

  const Request& request() const { return request_; }
  /// The caller has shown who it is, so it is not dropped to make room for others.
  void mark_authenticated() { is_authenticated_ = true; }

  /// Sends "100 Continue" if asked, and gives the body to `take`. `then` is always called: at the
  /// body's end, when `take` wants no more, or with the reason why no more comes.
  void receive(Consumer take, std::function<void(const Result<>&)> then) {
    take_ = std::move(take);
    then_ = std::move(then);
  }
  /// For long work, so that other exchanges get their turns. It is dropped if the server stops.
  void defer(std::function<void()> step) { step_ = std::move(step); }

  void respond(int status, Headers headers = {}, std::string body = "") {
    answer_ = {status, std::move(headers), body.size(), std::move(body)};
  }
  void respond(int status, Headers headers, uint64_t length, Producer body) {
    answer_ = {status, std::move(headers), length, "", std::move(body)};
  }
  bool has_answer() const { return answer_.status != 0; }

 private:
  friend class Session;

  struct Answer {
    int status = 0;
    Headers headers;
    uint64_t length = 0;
    std::string body;
    Producer more;
  };

  const Request request_;
  bool is_authenticated_ = false;
  Consumer take_;
  std::function<void(const Result<>&)> then_;
  std::function<void()> step_;
  Answer answer_;
};

using Handler = std::function<void(Exchange&)>;

/// "Sun, 06 Nov 1994 08:49:37 GMT"
std::string format_date(int64_t unix_ms);

}  // namespace mendcast::http
