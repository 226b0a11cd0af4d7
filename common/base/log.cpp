#include "common/base/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_color_sinks.h>

#include <array>

#include "common/base/error.h"
#include "common/base/text.h"

namespace mendcast::log {
namespace {

constexpr std::array<std::pair<std::string_view, spdlog::level::level_enum>, 4> levels = {{
    {"debug", spdlog::level::debug},
    {"info", spdlog::level::info},
    {"warn", spdlog::level::warn},
    {"error", spdlog::level::err},
}};

spdlog::logger& logger() {
  static spdlog::logger instance("", std::make_shared<spdlog::sinks::stderr_color_sink_mt>());
  return instance;
}

}  // namespace

Result<> set_level(std::string_view name) {
  for (const auto& [known, level] : levels) {
    if (known != name) continue;
    logger().set_level(level);
    return {};
  }
  return fail(ErrorKind::invalid, "'{}' is not a log level; use debug, info, warn or error",
              escape(name));
}

void write(Level level, std::string_view message) {
  logger().log(levels[static_cast<size_t>(level)].second, escape(message));
}

}  // namespace mendcast::log
