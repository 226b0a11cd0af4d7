// The little of etcd's API that the controllers need, through its JSON gateway and libcurl.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/base/error.h"
#include "common/base/limits.h"

namespace mendcast::etcd {

struct Settings {
  std::vector<std::string> urls;
  std::string prefix = "/mendcast/";
  std::string ca_file;
  std::string certificate_file;
  std::string key_file;
};

/// Takes "http://HOST:PORT,https://HOST:PORT,...".
Result<std::vector<std::string>> parse_urls(const std::string& text);
/// Of a URL that has passed `parse_urls`.
std::string host_port_of(const std::string& url);

/// Holds if `key` has `value`, or with none, if it was created at `created`. That is 0 for no key.
struct Condition {
  std::string key;
  int64_t created = 0;
  std::optional<std::string> value;
};

/// A range goes from `key` to before `end`. With no `end` it is that key alone.
struct Operation {
  enum class Kind { get, put, erase };
  Kind kind;
  std::string key;
  std::string end;
  std::string value;
  int64_t lease = 0;
  size_t limit = 0;
};

struct Pair {
  std::string key;
  std::string value;
  int64_t created = 0;
};

struct Outcome {
  bool succeeded = false;
  int64_t revision = 0;
  std::vector<std::vector<Pair>> results;  ///< For each operation that was run.
};

/// Keys are given and come back without the prefix. A call that fails may have taken effect, and
/// the next goes to another member. One thread at a time.
class Client {
 public:
  explicit Client(Settings settings);

  Result<Outcome> transact(const std::vector<Condition>& conditions,
                           const std::vector<Operation>& then,
                           const std::vector<Operation>& otherwise = {}, Duration timeout = 2s);
  /// Gives the lease's id.
  Result<int64_t> grant(Duration time_to_live);
  /// False if it has run out.
  Result<bool> renew(int64_t lease);
  Result<> revoke(int64_t lease);
  Result<> compact(int64_t revision);

 private:
  Result<std::string> post(const std::string& path, const std::string& body, Duration timeout);

  const Settings settings_;
  std::unique_ptr<void, void (*)(void*)> curl_;
  size_t member_ = 0;
};

}  // namespace mendcast::etcd
