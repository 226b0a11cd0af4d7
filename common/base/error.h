// Helpers for creating, propagating and describing errors.
#pragma once

#include <fmt/format.h>

#include <cerrno>
#include <cstdio>
#include <string_view>

#include "mendcast/result.h"

/// Evaluates to the value of a Result, or returns its error from the enclosing function.
#define TRY(...) MENDCAST_TRY(MENDCAST_PASTE(tried_, __COUNTER__), __VA_ARGS__)

// NOLINTBEGIN(bugprone-macro-parentheses): `name` is declared here
#define MENDCAST_TRY(name, ...)     \
  __extension__({                   \
    auto name = (__VA_ARGS__);      \
    if (!name) return name.error(); \
    *std::move(name);               \
  })
// NOLINTEND(bugprone-macro-parentheses)
#define MENDCAST_PASTE(left, right) MENDCAST_PASTE_EXPANDED(left, right)
#define MENDCAST_PASTE_EXPANDED(left, right) left##right

/// Asserts an invariant, and aborts the process if it is false, in every build type. Use it only to
/// catch bugs, never to validate input from a peer, a disk or a user.
#define REQUIRE(...) \
  ((__VA_ARGS__) ? void() : ::mendcast::crash(#__VA_ARGS__, __FILE_NAME__, __LINE__))

namespace mendcast {

/// Reports a failed REQUIRE on standard error, and aborts.
[[noreturn]] void crash(const char* condition, const char* file, int line);

/// Returns an Error with a formatted message.
template <typename... Args>
Error fail(ErrorKind kind, fmt::format_string<Args...> format, Args&&... args) {
  return {kind, fmt::format(format, std::forward<Args>(args)...)};
}

/// Returns the enumerator's own name, such as "not_found".
const char* name_of(ErrorKind kind);

/// Converts the errno value `code` to an Error of the matching kind, with the message "cannot
/// `action` `subject`: reason".
Error os_error(std::string_view action, std::string_view subject, int code = errno);

/// Returns a copy of `error` whose message is prefixed with "`where`: ".
Error with_context(std::string_view where, const Error& error);

/// Prints a message to standard error. Unlike fmt::print, it does not throw if standard error is
/// full or closed.
template <typename... Args>
void print_to_stderr(fmt::format_string<Args...> format, Args&&... args) {
  std::fputs(fmt::format(format, std::forward<Args>(args)...).c_str(), stderr);
}

/// Discards a result on purpose, where nothing useful can be done about a failure.
template <typename AnyResult>
void best_effort(const AnyResult& /*result*/) {}

}  // namespace mendcast
