// Checks on errors and messages that do not depend on their wording.
//
// A test should match an error's kind, and only the stable tokens of its message: flags, commands,
// names and numbers.
#pragma once

#include <gmock/gmock.h>

#include <string>
#include <vector>

#include "common/base/error.h"

namespace mendcast {

using Words = std::vector<std::string>;

/// Returns true if one line of `text` contains all of `tokens`, in order and as whole words. For
/// example, the token "3" matches "3 of 6", but not "node3" or "30".
bool mentions(const std::string& text, const Words& tokens);

/// Returns a matcher for text that mentions() the tokens.
testing::Matcher<std::string> Mentions(Words tokens);

/// Succeeds if an error whose kind is named `actual_kind` is of the `expected` kind, and its
/// `message` mentions() the tokens.
testing::AssertionResult is_error(const std::string& actual_kind, const std::string& message,
                                  ErrorKind expected, const Words& tokens);

/// Succeeds if `result` is an error of the given kind, whose message mentions() the tokens.
template <typename T>
testing::AssertionResult fails_with(const Result<T>& result, ErrorKind kind,
                                    const Words& tokens = {}) {
  if (result) return testing::AssertionFailure() << "there was no error";
  return is_error(name_of(result.error().kind), result.error().message, kind, tokens);
}

/// Succeeds if `result` is not an error. Otherwise the test's output shows the error's message.
template <typename T>
testing::AssertionResult succeeds(const Result<T>& result) {
  if (result) return testing::AssertionSuccess();
  return testing::AssertionFailure() << result.error().message;
}

}  // namespace mendcast
