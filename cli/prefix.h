// What -r takes: a prefix of names, which stands for a folder.
#pragma once

#include "common/base/error.h"
#include "common/base/text.h"

namespace mendcast::cli {

/// "a" and "a/" both give "a/", so that "ab" is left alone.
inline std::string as_prefix(const std::string& folder) {
  return folder.empty() || folder.ends_with('/') ? folder : folder + "/";
}

inline Error nothing_under(const std::string& prefix) {
  return fail(ErrorKind::not_found, "no object's name begins with '{}'; mendcast ls lists them",
              escape(prefix));
}

}  // namespace mendcast::cli
