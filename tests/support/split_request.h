// Runs the HTTP request parser on input that arrives in pieces, for unit tests and the fuzzer.
#pragma once

#include <random>

#include "common/base/error.h"
#include "common/http/request_parser.h"

namespace mendcast::http {

/// Parses `input` in pieces of 1 to `max_piece` bytes, whose sizes depend on `seed`. Returns the
/// body, or std::nullopt if the input ends before the request does.
inline Result<std::optional<std::string>> parse_in_pieces(std::string_view input, size_t max_piece,
                                                          uint32_t seed) {
  std::minstd_rand random(seed);
  RequestParser parser;
  Bytes body(input.size() + 1);
  parser.set_body_buffer(body);
  for (size_t used = 0, arrived = 0; arrived < input.size() && !parser.is_done();) {
    arrived = std::min(input.size(), arrived + 1 + random() % max_piece);
    used += TRY(parser.parse(bytes_of(input.substr(used, arrived - used))));
  }
  if (!parser.is_done()) return std::optional<std::string>();
  body.resize(body.size() - parser.unfilled_bytes());
  return std::optional(std::string(text_of(body)));
}

}  // namespace mendcast::http
