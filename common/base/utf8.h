// Text by its characters.
#pragma once

#include <string>
#include <string_view>

namespace mendcast {

bool is_utf8(std::string_view text);
size_t characters(std::string_view text);

/// Without the spaces at its ends, including those that come with text pasted from a page:
/// no-break, wide and zero-width ones.
std::string_view trim_spaces(std::string_view text);

/// For logs and terminals: control characters, direction marks and stray bytes become \xNN.
std::string escape(std::string_view text);

}  // namespace mendcast
