#include "tests/fuzz/http_responses.h"

#include <algorithm>

#include "common/base/error.h"
#include "common/base/text.h"
#include "common/http/exchange.h"

namespace mendcast::fuzz {
namespace {

constexpr std::string_view version_prefix = "HTTP/1.1 ";

std::string_view take_bytes(std::string_view& output, size_t count) {
  REQUIRE(count <= output.size());
  const std::string_view taken = output.substr(0, count);
  output.remove_prefix(count);
  return taken;
}

std::string_view take_line(std::string_view& output) {
  const std::string_view line = take_bytes(output, output.find("\r\n"));
  take_bytes(output, 2);
  REQUIRE(std::ranges::none_of(line, [](char c) { return c == '\r' || c == '\n' || c == '\0'; }));
  return line;
}

http::Headers take_headers(std::string_view& output) {
  http::Headers headers;
  for (std::string_view line = take_line(output); !line.empty(); line = take_line(output)) {
    const std::string_view name = take_bytes(line, line.find(": "));
    REQUIRE(!name.empty() && name.find_first_of(" \t:") == std::string::npos);
    REQUIRE(headers.emplace(name, line.substr(2)).second);
  }
  return headers;
}

void take_chunks(std::string_view& output) {
  for (size_t size = 1; size > 0;) {
    size = std::stoul(std::string(take_line(output)), nullptr, 16);
    take_bytes(output, size);
    REQUIRE(take_line(output).empty());
  }
}

// Returns false if no other response may follow this one.
bool take_response(std::string_view& output) {
  std::string_view status_line = take_line(output);
  REQUIRE(take_bytes(status_line, version_prefix.size()) == version_prefix);
  const std::optional<uint64_t> status = parse_number(take_bytes(status_line, 3));
  REQUIRE(status && status_line.starts_with(' '));
  http::Headers headers = take_headers(output);
  const bool is_last = headers["connection"] == "close";
  if (*status == 100 || *status == 204 || headers.contains(head_marker)) return !is_last;
  if (headers.contains("transfer-encoding")) {
    REQUIRE(!headers.contains("content-length"));
    take_chunks(output);
  } else if (headers.contains("content-length")) {
    const std::optional<uint64_t> length = parse_number(headers["content-length"]);
    REQUIRE(length.has_value());
    const bool is_cut_short = headers.contains(abort_marker) && *length > 0;
    take_bytes(output, is_cut_short ? std::min(*length - 1, output.size()) : *length);
    if (is_cut_short) return false;
  } else {
    REQUIRE(is_last);
    output = {};
  }
  return !is_last;
}

}  // namespace

void check_responses(std::string_view output) {
  // The server may probe its client with the start of a status line, and then not respond.
  while (!version_prefix.starts_with(output)) {
    if (!take_response(output)) REQUIRE(output.empty());
  }
}

}  // namespace mendcast::fuzz
