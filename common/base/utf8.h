// Text by its characters.
#pragma once

#include <string>
#include <string_view>

namespace mendcast {

bool is_utf8(std::string_view text);

/// For logs and terminals: control characters, direction marks and stray bytes become \xNN.
std::string escape(std::string_view text);

}  // namespace mendcast
