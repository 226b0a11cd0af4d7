// Helpers for the -r option, which treats a prefix of object names as a folder.
#pragma once

#include "common/base/error.h"
#include "common/base/text.h"

namespace mendcast::cli {

/// Appends a slash to a non-empty `folder` that lacks one, so that "a" matches "a/b" but not "ab".
inline std::string as_prefix(const std::string& folder) {
  return folder.empty() || folder.ends_with('/') ? folder : folder + "/";
}

/// Returns the error for a prefix that matches no object.
inline Error no_objects_under(const std::string& prefix) {
  return fail(ErrorKind::not_found,
              "no object's name begins with '{}'; mendcast ls lists the objects", escape(prefix));
}

}  // namespace mendcast::cli
