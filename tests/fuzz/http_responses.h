// A strict check of what an HTTP server has sent. It shares no code with the server.
#pragma once

#include <string_view>

namespace mendcast::fuzz {

/// A handler adds this header to its response to a HEAD request, which has no body.
inline constexpr const char* head_marker = "answers-head";
/// A handler adds this header to a response whose body it will cut short.
inline constexpr const char* abort_marker = "will-abort";

/// Aborts unless `output`, which is all that the server sent on one connection, is a sequence of
/// complete and well-formed responses.
void check_responses(std::string_view output);

}  // namespace mendcast::fuzz
