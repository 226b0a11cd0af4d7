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

/// User-defined key-value pairs stored with an object, limited to 128 entries and 8 KiB in total.
/// Keys are UTF-8.
using Metadata = std::map<std::string, std::string>;

/// Describes one version of an object.
struct ObjectInfo {
  std::string name;   ///< 1 to 1,024 bytes of UTF-8 without NUL. It is never used as a file path.
  uint64_t size = 0;  ///< In bytes.
  /// The SHA-256 of the contents, in hexadecimal. It is empty for a multipart object, where each
  /// part has its own digest, and for an encrypted object if the client lacks its data key.
  std::string sha256;
  Metadata metadata;
  std::chrono::system_clock::time_point modified;  ///< According to the controller's clock.
};

/// Supplies the data for a put. It writes bytes at the start of the span and returns how many, or
/// returns 0 at the end of the data.
using Source = std::function<Result<size_t>(std::span<std::byte>)>;

/// Receives the data of a get, in order. The bytes have already passed their integrity checks.
using Sink = std::function<Result<>(std::span<const std::byte>)>;

struct PutOptions {
  Metadata metadata;
};

/// A precondition, like HTTP's If-Match and If-None-Match. Each value is either "*", which matches
/// any object, or a tag: the object's `sha256` or its S3 ETag.
struct Condition {
  /// The current object must match. If there is none, the call fails with ErrorKind::not_found.
  std::optional<std::string> if_match;
  /// The current object must not match. With "*", a put can create an object but not replace one.
  std::optional<std::string> if_none_match;
};

/// Selects the range of bytes to read. The default is the whole object.
struct GetOptions {
  uint64_t offset = 0;
  uint64_t length = UINT64_MAX;  ///< The range is clipped at the end of the object.
};

}  // namespace mendcast
