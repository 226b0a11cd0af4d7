// UTF-8 validation, trimming and escaping.
#pragma once

#include <string>
#include <string_view>

namespace mendcast {

bool is_utf8(std::string_view text);
/// Returns the number of code points in `text`, which must be valid UTF-8.
size_t characters(std::string_view text);

/// Removes white space from both ends, including the no-break, wide and zero-width spaces that come
/// with text pasted from a web page.
std::string_view trim_spaces(std::string_view text);

/// Makes `text` safe for logs and terminals. Control characters, text-direction overrides and
/// invalid bytes are replaced with \xNN.
std::string escape(std::string_view text);

}  // namespace mendcast
