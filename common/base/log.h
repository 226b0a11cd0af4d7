// Logging for the daemons, to standard error. This header hides spdlog, which is slow to compile.
#pragma once

#include <fmt/format.h>

#include <string_view>

#include "mendcast/result.h"

namespace mendcast::log {

enum class Level { debug, info, warn, error };

/// Sets the lowest level that is logged. `name` is "debug", "info", "warn" or "error".
Result<> set_level(std::string_view name);

/// Logs one line. Control characters are escaped, so that an untrusted name cannot forge a log line
/// or send commands to a terminal.
void write(Level level, std::string_view message);

template <typename... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::debug, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::info, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void warn(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::warn, fmt::format(format, std::forward<Args>(args)...));
}
template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::error, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace mendcast::log
