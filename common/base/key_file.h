// A file of secret keys, one on a line. The first key is used, and all are accepted, so that a key
// can be replaced in steps.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "mendcast/result.h"

namespace mendcast {

/// Each key has 32 bytes.
using Keys = std::vector<std::string>;

/// Parses the contents of a key file. Each key is 64 hexadecimal digits, and comments are allowed.
Result<Keys> parse_keys(std::string_view contents);

/// Generates a key, and writes it durably to a new file that only its owner can read. Fails if the
/// file already exists.
Result<> create_key_file(const std::string& path);

/// Returns a short public name for a key.
std::string fingerprint_of(const std::string& key);

/// The keys that a file had when it was last read. Copies share them. Thread-safe.
class KeyFile {
 public:
  /// Has no keys until `reload` succeeds. `remedy` is added to the errors of `reload`, which also
  /// fails if `check` refuses the keys.
  KeyFile(const std::string& path, std::string remedy,
          std::function<Result<>(const Keys&)> check = {});
  /// Has these keys for good.
  explicit KeyFile(Keys keys);

  /// Reads the file, and returns true if its keys have changed. On failure the old keys remain.
  Result<bool> reload() const;
  /// Handles SIGHUP: calls `reload`, and logs the outcome. `what` names the key in the log.
  void reload_and_log(std::string_view what) const;

  Keys keys() const;
  std::string first() const;

  /// Calls `seal` of crypto.h with the first key.
  std::string seal(std::string_view context, std::string_view plain) const;
  /// Calls `unseal` of crypto.h with each key, until one fits.
  std::optional<std::string> unseal(std::string_view context, std::string_view sealed) const;

  /// Calls `on_removal` if `key` is not in the file now, or leaves it while the result exists. The
  /// callback may run on any thread, and must not use this object.
  std::shared_ptr<void> watch(std::string key, std::function<void()> on_removal) const;

 private:
  struct Shared;
  std::shared_ptr<Shared> shared_;
};

}  // namespace mendcast
