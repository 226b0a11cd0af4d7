#include "common/base/log_limiter.h"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>

#include "common/base/text.h"

namespace mendcast::log {
namespace {

constexpr size_t max_summarised_bytes = 500;
constexpr size_t overflow_key = 0;

bool consists_of(std::string_view word, std::string_view alphabet) {
  return word.find_first_not_of(alphabet) == std::string_view::npos;
}

// Shorter numbers usually identify something, such as a group or a node's port.
bool is_long_number(std::string_view word) {
  return (word.size() >= 5 && consists_of(word, "0123456789")) ||
         (word.size() >= 16 && consists_of(word, "0123456789abcdefABCDEF"));
}

// Matches numbers such as "12", "0.5" and "250ms", but no IP address.
bool is_quantity(std::string_view word) {
  const std::string_view unit =
      word.substr(std::min(word.find_first_not_of("0123456789."), word.size()));
  return std::isdigit(static_cast<uint8_t>(word[0])) != 0 && std::ranges::count(word, '.') < 3 &&
         consists_of(unit, "dhms");
}

// Returns the first word of `text`, or its first character if that is punctuation. A word may be a
// host name or an IP address.
std::string_view first_word(std::string_view text) {
  const auto is_in_word = [](char c) {
    return std::isalnum(static_cast<uint8_t>(c)) != 0 || c == '.' || c == '-' || c == '_';
  };
  return text.substr(
      0, std::max<size_t>(std::ranges::find_if_not(text, is_in_word) - text.begin(), 1));
}

// Returns the length of the quoted name or the path that `text` begins with, or 0 if there is none.
size_t name_length(std::string_view text) {
  if (text[0] == '/') return std::min(text.find(' '), text.size());
  if (text[0] == '\'') return std::min(text.find('\'', 1), text.size() - 1) + 1;
  return 0;
}

struct MessageKeys {
  size_t repeats;
  size_t similar;
};

MessageKeys keys_of(std::string_view message) {
  std::string repeats = "repeats:";
  std::string similar = "similar:";
  for (size_t at = 0, name_end = 0; at < message.size();) {
    const std::string_view word = first_word(message.substr(at));
    if (at >= name_end && (at == 0 || message[at - 1] == ' '))
      name_end = at + name_length(message.substr(at));
    const bool is_long = is_long_number(word);
    repeats += is_long ? "#" : word;
    if (at >= name_end) similar += is_long || is_quantity(word) ? "#" : word;
    at += word.size();
  }
  const std::hash<std::string> hash;
  return {hash(repeats), hash(similar)};
}

}  // namespace

bool LogLimiter::Counter::take(std::string_view message) {
  if (written < limit) {
    ++written;
    return true;
  }
  ++suppressed;
  last_suppressed = message.substr(0, max_summarised_bytes);
  return false;
}

bool LogLimiter::admit(std::string_view message, Time now) {
  const auto take = [&](size_t key, uint64_t limit) {
    if (counters_.size() >= max_counters && !counters_.contains(key)) {
      key = overflow_key;
      limit = max_similar;
    }
    return counters_.try_emplace(key, Counter{now + window, limit}).first->second.take(message);
  };
  // Suppressed repeats must not use up the allowance of similar messages, and suppressed similar
  // messages must not fill the map.
  const MessageKeys keys = keys_of(message);
  if (counters_.contains(keys.repeats))
    return take(keys.repeats, max_repeats) && take(keys.similar, max_similar);
  return take(keys.similar, max_similar) && take(keys.repeats, max_repeats);
}

std::vector<std::string> LogLimiter::close_windows(Time now) {
  std::vector<std::string> summaries;
  for (auto entry = counters_.begin(); entry != counters_.end();) {
    Counter& counter = entry->second;
    const bool has_ended = now >= counter.ends_at;
    if (has_ended && counter.suppressed > 0) {
      summaries.push_back(fmt::format("suppressed {}; the last was: {}",
                                      counted(counter.suppressed, "similar message"),
                                      counter.last_suppressed));
    }
    const bool goes_on = counter.suppressed > counter.limit;
    if (has_ended && goes_on)
      counter = {
          .ends_at = counter.ends_at + window, .limit = counter.limit, .written = counter.limit};
    entry = has_ended && !goes_on ? counters_.erase(entry) : std::next(entry);
  }
  return summaries;
}

}  // namespace mendcast::log
