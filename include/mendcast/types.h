// The values that the client library takes and returns.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>

#include "mendcast/result.h"

namespace mendcast {

/// Up to 128 entries and 8 KiB. Keys are UTF-8.
using Metadata = std::map<std::string, std::string>;

struct ObjectInfo {
  std::string name;  ///< 1 to 1,024 bytes of UTF-8 without NUL. It is never a path.
  uint64_t size = 0;
  std::string sha256;  ///< In hexadecimal. Empty if it was uploaded in parts, which each have one.
  Metadata metadata;
  std::chrono::system_clock::time_point modified;  ///< By the writer's clock.
};

/// Writes bytes at the front of the span and gives their count, or 0 at the end.
using Source = std::function<Result<size_t>(std::span<std::byte>)>;

/// Takes the next bytes, which have passed their checks.
using Sink = std::function<Result<>(std::span<const std::byte>)>;

struct PutOptions {
  Metadata metadata;
};

/// As in HTTP, each is "*" for any object, or a tag: its `sha256`, or the ETag that S3 gives it.
struct Condition {
  std::optional<std::string> if_match;       ///< With no object, the call fails as `not_found`.
  std::optional<std::string> if_none_match;  ///< "*" lets a put only create.
};

struct GetOptions {
  uint64_t offset = 0;
  uint64_t length = UINT64_MAX;  ///< A range that runs past the end stops there.
};

}  // namespace mendcast
