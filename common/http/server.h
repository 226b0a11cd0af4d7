// An HTTP/1.1 server that streams bodies both ways. Boost.Beast parses and formats the messages,
// and stays behind this header.
#pragma once

#include <map>

#include "common/http/transport.h"
#include "common/rpc/acceptor.h"

namespace mendcast::http {

/// Names are in lower case. The values of a repeated header are joined with commas.
using Headers = std::map<std::string, std::string>;

struct Request {
  std::string method;
  std::string path;   ///< As it was sent, not decoded.
  std::string query;  ///< Likewise, without its question mark.
  Headers headers;
};

/// One request and its answer. An answer that is left unfinished closes the connection.
class Exchange {
 public:
  virtual ~Exchange() = default;

  virtual const Request& request() const = 0;
  /// The caller has shown who it is, so it is not dropped to make room for others.
  virtual void vouch() = 0;
  /// The next bytes of the body, or 0 at its end. The first call sends "100 Continue" if asked.
  virtual Result<size_t> read(ByteSpan into) = 0;
  /// `length` bytes must be written after it, though for HEAD they need not be.
  virtual Result<> begin(int status, const Headers& headers, uint64_t length) = 0;
  virtual Result<> write(ByteView bytes) = 0;
  virtual bool has_begun() const = 0;

  Result<> respond(int status, const Headers& headers = {}, std::string_view body = "");
};

/// A connection has its own thread, so a slow client holds up nobody else.
class Server {
 public:
  using Handler = std::function<void(Exchange&)>;

  /// Serves until it is destroyed.
  Server(Fd listener, size_t most_connections, Handler handler, Certificate certificate = {});

 private:
  Acceptor acceptor_;
};

/// "Sun, 06 Nov 1994 08:49:37 GMT"
std::string format_date(int64_t unix_ms);

}  // namespace mendcast::http
