#include "tests/support/matchers.h"

#include <algorithm>
#include <cctype>

#include "common/base/text.h"

namespace mendcast {
namespace {

// Returns true if position `at` of `line` lies between two letters or digits.
bool is_inside_word(const std::string& line, size_t at) {
  const auto is_word_character = [&](size_t i) {
    return std::isalnum(static_cast<unsigned char>(line[i])) != 0;
  };
  return at > 0 && at < line.size() && is_word_character(at - 1) && is_word_character(at);
}

bool line_mentions(const std::string& line, const Words& tokens) {
  size_t at = 0;
  for (const std::string& token : tokens) {
    at = line.find(token, at);
    while (at != std::string::npos &&
           (is_inside_word(line, at) || is_inside_word(line, at + token.size())))
      at = line.find(token, at + 1);
    if (at == std::string::npos) return false;
    at += token.size();
  }
  return true;
}

MATCHER_P(HasLineWithTokens, tokens, "") { return mentions(arg, tokens); }

}  // namespace

bool mentions(const std::string& text, const Words& tokens) {
  return std::ranges::any_of(split(text, '\n'),
                             [&](const std::string& line) { return line_mentions(line, tokens); });
}

testing::Matcher<std::string> Mentions(Words tokens) {
  return HasLineWithTokens(std::move(tokens));
}

testing::AssertionResult is_error(const std::string& actual_kind, const std::string& message,
                                  ErrorKind expected, const Words& tokens) {
  if (actual_kind == name_of(expected) && line_mentions(message, tokens))
    return testing::AssertionSuccess();
  return testing::AssertionFailure()
         << fmt::format("expected {} that mentions [{}], but got {}: {}", name_of(expected),
                        join(tokens, ", "), actual_kind, message);
}

}  // namespace mendcast
