#include "common/http/early_response.h"

#include <fmt/format.h>

#include <utility>

#include "common/http/response_format.h"

namespace mendcast::http {

void EarlyResponse::enable_padding(Exchange::Padding padding, bool allows_chunks) {
  padding_ = std::move(padding);
  may_pad_ = true;
  is_chunked_ = allows_chunks;
}

Time EarlyResponse::next_padding(Time last_activity) const {
  return may_pad_ ? last_activity + padding_.interval : Time::max();
}

std::string EarlyResponse::pad() {
  if (std::exchange(has_padded_, true)) return frame(" ");
  Headers headers = padding_.headers;
  headers["connection"] = "close";
  if (is_chunked_) headers["transfer-encoding"] = "chunked";
  return rest_of_head(format_head(200, std::move(headers))) + frame(padding_.preamble + " ");
}

// Each probe is only one byte, so that several are possible. A TCP proxy acknowledges the first
// ones itself, before it learns that its own client has gone.
std::string EarlyResponse::probe() {
  if (has_padded_) return pad();
  if (probed_bytes_ == status_line_start.size()) return "";
  return std::string(status_line_start.substr(probed_bytes_++, 1));
}

std::string EarlyResponse::rest_of_head(const std::string& head) {
  return head.substr(std::exchange(probed_bytes_, 0));
}

std::string EarlyResponse::rest_of_body(std::string_view body) const {
  body.remove_prefix(padding_.preamble.size());
  // An empty chunk ends the body, so only the last one may be empty.
  return (body.empty() ? "" : frame(body)) + frame("");
}

std::string EarlyResponse::frame(std::string_view content) const {
  return is_chunked_ ? fmt::format("{:x}\r\n{}\r\n", content.size(), content)
                     : std::string(content);
}

}  // namespace mendcast::http
