#include "common/base/units.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <ctime>
#include <map>

#include "common/base/error.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

using Units = std::map<std::string_view, double>;

// Parses a number followed by one of `units`, and returns it multiplied by that unit's factor.
// Returns std::nullopt if the text is malformed or the result is not between 0 and `max`.
std::optional<double> parse_amount(std::string_view text, const Units& units, double max) {
  text = trim_spaces(text);
  double number = 0;
  const auto [end, error] =
      std::from_chars(text.begin(), text.end(), number, std::chars_format::fixed);
  if (error != std::errc()) return std::nullopt;
  const auto unit = units.find(trim_spaces({end, text.end()}));
  if (unit == units.end()) return std::nullopt;
  const double amount = number * unit->second;
  return amount >= 0 && amount <= max ? std::optional(amount) : std::nullopt;
}

}  // namespace

Result<Duration> parse_duration(std::string_view text) {
  static const Units units = {{"ms", 1e-3}, {"s", 1},    {"m", 60},
                              {"min", 60},  {"h", 3600}, {"d", 86400}};
  if (const auto seconds = parse_amount(text, units, 3650 * 86400.0)) return from_seconds(*seconds);
  return fail(ErrorKind::invalid, "'{}' is not a duration; write one like 500ms, 60s, 5m or 24h",
              escape(text));
}

Result<std::optional<Duration>> parse_duration_or_off(std::string_view text) {
  if (text == "off") return std::optional<Duration>();
  return std::optional(TRY(parse_duration(text)));
}

Result<uint64_t> parse_any_size(std::string_view text) {
  static const Units units = {{"B", 1},     {"kB", 1e3},          {"KB", 1e3},  {"MB", 1e6},
                              {"GB", 1e9},  {"TB", 1e12},         {"KiB", KiB}, {"MiB", MiB},
                              {"GiB", GiB}, {"TiB", 1024.0 * GiB}};
  const auto size =
      parse_amount(parse_number(text) ? std::string(text) + "B" : std::string(text), units, 1e16);
  if (size) return static_cast<uint64_t>(*size);
  return fail(ErrorKind::invalid, "'{}' is not a size; write one like 8TB or 500GiB", escape(text));
}

Result<uint64_t> parse_size(std::string_view text) {
  if (Result<uint64_t> size = parse_any_size(text);
      size && *size >= 1'000'000 && !parse_number(text))
    return size;
  return fail(ErrorKind::invalid,
              "'{}' is not a size; write one like 8TB or 500GiB, of 1MB or more", escape(text));
}

Result<uint64_t> parse_rate(std::string_view text) {
  static const Units units = {{"kbit", 125},   {"Kbit", 125},   {"Mbit", 125e3}, {"mbit", 125e3},
                              {"Gbit", 125e6}, {"gbit", 125e6}, {"kB", 1e3},     {"MB", 1e6},
                              {"GB", 1e9},     {"KiB", KiB},    {"MiB", MiB},    {"GiB", GiB}};
  const auto rate =
      parse_amount(text.ends_with("/s") ? text.substr(0, text.size() - 2) : text, units, 1e13);
  if (rate && *rate >= 1250) return static_cast<uint64_t>(*rate);
  return fail(ErrorKind::invalid,
              "'{}' is not a rate of 10kbit or more; write one like 100Mbit or 20MiB",
              escape(text));
}

std::string format_bytes(uint64_t bytes) {
  if (bytes < KiB) return fmt::format("{} B", bytes);
  static constexpr std::array names = {"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  double amount = static_cast<double>(bytes) / KiB;
  size_t unit = 0;
  for (; amount >= KiB; ++unit) amount /= KiB;
  return fmt::format("{:.1f} {}", amount, names[unit]);
}

std::string format_duration(Duration duration) {
  const double seconds = std::max(to_seconds(duration), 0.0);
  if (seconds < 1) return fmt::format("{:.0f} ms", seconds * 1000);
  if (seconds < 10) return fmt::format("{:.1f} s", seconds);
  if (seconds < 120) return fmt::format("{:.0f} s", seconds);
  if (seconds < 7200) return fmt::format("{:.0f} min", seconds / 60);
  return fmt::format("{:.0f} h", seconds / 3600);
}

int64_t unix_milliseconds() { return std::chrono::system_clock::now().time_since_epoch() / 1ms; }

std::string format_time(int64_t unix_ms) {
  const time_t seconds = unix_ms / 1000;
  tm parts{};
  gmtime_r(&seconds, &parts);
  std::array<char, 32> text{};
  return {text.data(), strftime(text.data(), text.size(), "%FT%TZ", &parts)};
}

}  // namespace mendcast
