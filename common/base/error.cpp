#include "common/base/error.h"

#include <cstdio>
#include <cstdlib>
#include <system_error>

#include "common/base/utf8.h"

namespace mendcast {

void crash(const char* condition, const char* file, int line) {
  print_to_stderr("bug in Mendcast at {}:{}: expected {}\n", file, line, condition);
  std::abort();
}

const char* name_of(ErrorKind kind) {
  switch (kind) {
    case ErrorKind::invalid:
      return "invalid";
    case ErrorKind::not_found:
      return "not_found";
    case ErrorKind::corrupt:
      return "corrupt";
    case ErrorKind::unavailable:
      return "unavailable";
    case ErrorKind::denied:
      return "denied";
    case ErrorKind::conflict:
      return "conflict";
    case ErrorKind::no_space:
      return "no_space";
    case ErrorKind::io:
      return "io";
    case ErrorKind::condition_failed:
      return "condition_failed";
    case ErrorKind::locked:
      return "locked";
    case ErrorKind::over_quota:
      return "over_quota";
  }
  return "unknown";  // A peer of a later release may send other kinds.
}

Error os_error(std::string_view action, std::string_view subject, int code) {
  ErrorKind kind = ErrorKind::io;
  if (code == ENOENT) kind = ErrorKind::not_found;
  if (code == ENOSPC || code == EDQUOT) kind = ErrorKind::no_space;
  return fail(kind, "cannot {} {}: {}", action, escape(subject),
              std::generic_category().message(code));
}

Error with_context(std::string_view where, const Error& error) {
  return fail(error.kind, "{}: {}", where, error.message);
}

}  // namespace mendcast
