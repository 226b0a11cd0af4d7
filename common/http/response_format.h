// Formats the head of an HTTP/1.1 response.
#pragma once

#include "common/http/exchange.h"

namespace mendcast::http {

/// Every response begins with these bytes, whatever its status.
inline constexpr std::string_view status_line_start = "HTTP/1.1 ";

/// Returns the status line and the headers, to which it adds the date.
std::string format_head(int status, Headers headers);

}  // namespace mendcast::http
