// Parses and formats durations, sizes, rates and times in human-readable form.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/limits.h"
#include "mendcast/result.h"

namespace mendcast {

/// Parses a duration such as "500ms", "60s", "5m", "24h" or "7d".
Result<Duration> parse_duration(std::string_view text);

/// Parses a duration, or the word "off", for which it returns std::nullopt.
Result<std::optional<Duration>> parse_duration_or_off(std::string_view text);

/// Parses a rate such as "100Mbit", "1Gbit", "20MB" or "20MiB", with or without "/s". Returns bytes
/// per second.
Result<uint64_t> parse_rate(std::string_view text);

/// Parses a size such as "8TB" or "500GiB". Returns bytes.
Result<uint64_t> parse_size(std::string_view text);

/// Like `parse_size`, but also accepts sizes below 1MB, and a plain number of bytes.
Result<uint64_t> parse_any_size(std::string_view text);

std::string format_bytes(uint64_t bytes);
std::string format_duration(Duration duration);

inline double to_seconds(Duration duration) {
  return std::chrono::duration<double>(duration).count();
}
inline Duration from_seconds(double seconds) {
  return std::chrono::duration_cast<Duration>(std::chrono::duration<double>(seconds));
}

/// Returns the wall-clock time in milliseconds since 1970. It is for display, and is never used to
/// order events.
int64_t unix_milliseconds();

/// Formats a time in UTC, such as "2026-01-31T09:30:00Z".
std::string format_time(int64_t unix_ms);

}  // namespace mendcast
