// An ordered, transactional key-value store. It is this narrow so that a replicated one, such as
// etcd, can stand behind it.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "mendcast/result.h"

namespace mendcast::kv {

struct Entry {
  std::string key;
  std::string value;
};

/// The new value of each key, or nothing to erase it.
using Changes = std::map<std::string, std::optional<std::string>>;

/// Any thread may call. A value that has rotted reads as ErrorKind::corrupt.
class Store {
 public:
  virtual ~Store() = default;

  virtual Result<std::optional<std::string>> get(const std::string& key) = 0;

  /// Up to `limit` entries in byte order: those that begin with `prefix` and sort after `after`.
  virtual Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                          size_t limit) = 0;

  /// All or nothing, and on disk when it succeeds.
  virtual Result<> commit(const Changes& changes) = 0;
};

/// Opens or makes a SQLite database, with a write-ahead log that is synced at every commit.
Result<std::unique_ptr<Store>> open_sqlite(const std::string& path);

/// Eight bytes that sort as the numbers do.
inline std::string number_key(uint64_t number) {
  std::string key(8, '\0');
  for (int i = 7; i >= 0; --i, number >>= 8) key[i] = static_cast<char>(number);
  return key;
}

/// The number that ends `key`.
inline uint64_t key_number(const std::string& key) {
  uint64_t number = 0;
  for (size_t i = key.size() - 8; i < key.size(); ++i)
    number = number << 8 | static_cast<uint8_t>(key[i]);
  return number;
}

}  // namespace mendcast::kv
