// The Mendcast client library. Link with mendcast::client.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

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

/// Calls block, and any number of threads may make them at once. An error from a Source or a Sink
/// ends the call, and is its result.
class __attribute__((visibility("default"))) Client {
 public:
  /// `controller` is HOST:PORT, or several with commas between. Fails unless the leader answers and
  /// accepts the key.
  static Result<Client> connect(const std::string& controller, const std::string& key_file);

  Client(Client&&) noexcept;
  Client& operator=(Client&&) noexcept;
  ~Client();

  /// Stores what `source` gives, in place of any object of that name, in bounded memory. After
  /// success it is durable. After a failure, the name has its old object or the new, never a mix.
  Result<ObjectInfo> put(const std::string& name, const Source& source,
                         const PutOptions& options = {});

  /// The same, if `condition` holds at the moment of the commit.
  Result<ObjectInfo> put_if(const Condition& condition, const std::string& name,
                            const Source& source, const PutOptions& options = {});

  /// Streams one version of the object, though it be overwritten or removed meanwhile. After a
  /// failure, discard what `sink` was given.
  Result<ObjectInfo> get(const std::string& name, const Sink& sink, const GetOptions& options = {});

  Result<ObjectInfo> stat(const std::string& name);

  /// The next page of objects whose names begin with `prefix`, in byte order. Pass the last name
  /// of one page as `after` to get the next. The page is empty at the end.
  Result<std::vector<ObjectInfo>> list(const std::string& prefix, const std::string& after = "");

  Result<> remove(const std::string& name);
  Result<> remove_if(const Condition& condition, const std::string& name);

 private:
  struct Parts;
  explicit Client(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace mendcast
