#include "common/http/response_format.h"

#include <boost/beast/http/status.hpp>
#include <fmt/chrono.h>
#include <fmt/format.h>

namespace mendcast::http {

std::string format_date(int64_t unix_ms) {
  return fmt::format("{:%a, %d %b %Y %H:%M:%S} GMT", fmt::gmtime(unix_ms / 1000));
}

std::string format_head(int status, Headers headers) {
  headers.try_emplace("date", format_date(unix_milliseconds()));
  const std::string reason(
      boost::beast::http::obsolete_reason(boost::beast::http::int_to_status(status)));
  std::string head = fmt::format("{}{} {}\r\n", status_line_start, status, reason);
  for (const auto& [name, value] : headers) head += fmt::format("{}: {}\r\n", name, value);
  return head + "\r\n";
}

}  // namespace mendcast::http
