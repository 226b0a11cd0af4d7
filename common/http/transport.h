// The bytes of one HTTP connection, in the clear or under TLS.
#pragma once

#include <memory>

#include "common/base/file.h"
#include "common/base/limits.h"

struct ssl_st;
struct ssl_ctx_st;

namespace mendcast::http {

/// What HTTPS needs. Null stands for plain HTTP.
using Certificate = std::shared_ptr<ssl_ctx_st>;

/// Both files are PEM. The first may go on with the chain.
Result<Certificate> load_certificate(const std::string& certificate_file,
                                     const std::string& key_file);

/// One thread, except for `interrupt`. The process must ignore SIGPIPE.
class Transport {
 public:
  Transport(Fd socket, const Certificate& certificate);

  /// Gives at least one byte by `deadline`. The end of the stream is a failure.
  Result<size_t> read(ByteSpan into, Time deadline);
  Result<> write(ByteView bytes);
  /// Ends the output, and discards input for a while. A plain close would reset the connection,
  /// and a client that is still sending would never see the answer.
  void linger();
  void interrupt() const;

 private:
  Result<size_t> settle(long count, short events, Time deadline);

  Fd socket_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
};

}  // namespace mendcast::http
