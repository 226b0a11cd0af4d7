// The daemons' log, on standard error. spdlog stays behind this header, as it is slow to compile.
#pragma once

#include <fmt/core.h>

#include <string_view>

#include "mendcast/result.h"

namespace mendcast::log {

enum class Level { debug, info, warn, error };

/// "debug", "info", "warn" or "error".
Result<> set_level(std::string_view name);

/// Escapes `message`, so that no name can forge a line or steer a terminal.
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
