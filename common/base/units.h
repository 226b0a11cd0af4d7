// Amounts as people write and read them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/limits.h"
#include "mendcast/result.h"

namespace mendcast {

/// "500ms", "60s", "5m", "24h", "7d".
Result<Duration> parse_duration(std::string_view text);

/// The same, or "off" for none.
Result<std::optional<Duration>> parse_duration_or_off(std::string_view text);

/// "100Mbit", "1Gbit", "20MB", "20MiB", each with or without "/s". Gives bytes a second.
Result<uint64_t> parse_rate(std::string_view text);

/// "8TB", "500GiB".
Result<uint64_t> parse_size(std::string_view text);

std::string format_bytes(uint64_t bytes);
std::string format_duration(Duration duration);

inline double to_seconds(Duration duration) {
  return std::chrono::duration<double>(duration).count();
}
inline Duration from_seconds(double seconds) {
  return std::chrono::duration_cast<Duration>(std::chrono::duration<double>(seconds));
}

/// The wall clock. It is shown to people, and never decides an order.
int64_t unix_milliseconds();

/// "2026-01-31T09:30:00Z".
std::string format_time(int64_t unix_ms);

}  // namespace mendcast
