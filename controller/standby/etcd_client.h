// A minimal etcd v3 client with only the calls that the controllers need. It uses etcd's JSON
// gateway.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "controller/standby/etcd_transport.h"

namespace mendcast::etcd {

struct Settings {
  std::vector<std::string> urls;
  std::string prefix = "/mendcast/";
  /// Must have been loaded. Clients pick up its new contents at their next call.
  std::shared_ptr<const CredentialFiles> credentials;
};

/// Parses a list of the form "http://HOST:PORT,https://HOST:PORT,...".
Result<std::vector<std::string>> parse_urls(const std::string& text);
/// Returns the HOST:PORT part of a URL that `parse_urls` has accepted.
std::string host_port_of(const std::string& url);

/// A comparison in a transaction. If `value` is set, the condition holds if `key` has that value.
/// Otherwise it holds if `key` was created at revision `created`, where 0 means that the key does
/// not exist.
struct Condition {
  std::string key;
  int64_t created = 0;
  std::optional<std::string> value;
};

/// An operation on the keys in [key, end), or on `key` alone if `end` is empty.
struct Operation {
  enum class Kind { get, put, erase };
  Kind kind;
  std::string key;
  std::string end;
  std::string value;
  int64_t lease = 0;
  size_t limit = 0;
  bool keys_only = false;
};

struct Pair {
  std::string key;
  std::string value;
  int64_t created = 0;
  int64_t lease = 0;
};

struct Outcome {
  bool succeeded = false;  ///< All the conditions held.
  int64_t revision = 0;
  std::vector<std::vector<Pair>> results;  ///< One list for each operation that was run.
};

/// Callers pass and receive keys without the prefix. A call that fails may still have taken effect,
/// or take effect later. The error's kind is `no_space` if etcd is full, `denied` if the
/// credentials do not work, and otherwise `unavailable`. A timeout limits how long a call may make
/// no progress. Not thread-safe.
class Client {
 public:
  static constexpr Duration default_timeout = 2s;

  explicit Client(Settings settings) : settings_(std::move(settings)) {}

  /// Makes calls fail once `stop` is requested.
  void interrupt_on(std::stop_token stop) { stop_ = std::move(stop); }

  /// Runs one `get` operation. It works in a full etcd, whose older versions refuse every
  /// transaction, even one that only reads.
  Result<std::vector<Pair>> get(const Operation& range, Duration timeout = default_timeout);
  /// Atomically runs `then` if all the conditions hold, and `otherwise` if they do not.
  Result<Outcome> transact(const std::vector<Condition>& conditions,
                           const std::vector<Operation>& then,
                           const std::vector<Operation>& otherwise = {});
  /// Creates a lease, and returns its id.
  Result<int64_t> grant(Duration time_to_live);
  /// Renews a lease. Returns false if it has already expired.
  Result<bool> renew(int64_t lease);
  Result<> revoke(int64_t lease);
  Result<> compact(int64_t revision);

 private:
  Result<std::string> call(const std::string& path, const std::string& body, Duration timeout);
  Result<std::string> call_member(const std::string& path, const std::string& body,
                                  Duration timeout);

  const Settings settings_;
  std::stop_token stop_;
  std::shared_ptr<const Credentials> credentials_;  // Those that `transport_` was made with.
  std::unique_ptr<Transport> transport_;
  size_t member_ = 0;
  std::string token_;  // From the last login at the current member, or empty.
};

}  // namespace mendcast::etcd
