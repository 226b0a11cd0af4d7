#include "common/base/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_color_sinks.h>

#include <array>

#include "common/base/error.h"
#include "common/base/guarded.h"
#include "common/base/log_limiter.h"
#include "common/base/text.h"

namespace mendcast::log {
namespace {

constexpr std::array<std::pair<std::string_view, spdlog::level::level_enum>, 4> levels = {{
    {"debug", spdlog::level::debug},
    {"info", spdlog::level::info},
    {"warn", spdlog::level::warn},
    {"error", spdlog::level::err},
}};

struct ProcessLog {
  spdlog::logger logger{"", std::make_shared<spdlog::sinks::stderr_color_sink_mt>()};
  // Each level has its own limiter, so that a flood of routine messages cannot hide an error.
  std::array<Guarded<LogLimiter>, levels.size()> limiters;
};

// The log is never destroyed, because the signal thread uses it and may outlive `main`.
ProcessLog& process_log() {
  static auto* const instance = new ProcessLog;
  return *instance;
}

}  // namespace

Result<> set_level(std::string_view name) {
  for (const auto& [known, level] : levels) {
    if (known != name) continue;
    process_log().logger.set_level(level);
    return {};
  }
  return fail(ErrorKind::invalid, "'{}' is not a log level; use debug, info, warn or error",
              escape(name));
}

void write(Level level, std::string_view message) {
  auto& [logger, limiters] = process_log();
  const auto index = static_cast<size_t>(level);
  if (!logger.should_log(levels[index].second)) return;
  const auto admit = [&](LogLimiter& limiter) { return limiter.admit(message, Clock::now()); };
  if (logger.should_log(spdlog::level::debug) || limiters[index].with(admit))
    logger.log(levels[index].second, escape(message));
}

void write_summaries(Time now) {
  auto& [logger, limiters] = process_log();
  const auto close_windows = [&](LogLimiter& limiter) { return limiter.close_windows(now); };
  for (size_t index = 0; index < levels.size(); ++index) {
    for (const std::string& summary : limiters[index].with(close_windows))
      logger.log(levels[index].second, escape(summary));
  }
}

}  // namespace mendcast::log
