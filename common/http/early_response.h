// Produces the bytes that the server sends before the handler has responded. It does no I/O.
#pragma once

#include "common/http/exchange.h"

namespace mendcast::http {

/// The server sends bytes early for two reasons. A probe shows whether the client is still there,
/// and padding keeps the client from timing out. The caller must send everything that these
/// functions return, in order.
class EarlyResponse {
 public:
  void enable_padding(Exchange::Padding padding, bool allows_chunks);
  /// Returns when padding is due on a connection that has been silent since `last_activity`.
  Time next_padding(Time last_activity) const;
  /// Returns the next padding. The first call commits the response to the status 200.
  std::string pad();
  bool has_padded() const { return has_padded_; }

  /// Returns one more byte of the response. Returns "" if the next byte is not known yet.
  std::string probe();

  /// Returns `head` without the bytes that probes have sent. Call it only if nothing was padded.
  std::string rest_of_head(const std::string& head);
  /// Returns the bytes that complete a padded response whose real body is `body`.
  std::string rest_of_body(std::string_view body) const;

 private:
  std::string frame(std::string_view content) const;

  Exchange::Padding padding_{};
  size_t probed_bytes_ = 0;
  bool may_pad_ = false;
  bool is_chunked_ = false;
  bool has_padded_ = false;
};

}  // namespace mendcast::http
