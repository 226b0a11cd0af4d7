// An ordered, transactional key-value store.
#pragma once

#include <cstdint>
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

/// Maps each key to its new value, or to std::nullopt to erase the key.
using Changes = std::map<std::string, std::optional<std::string>>;

/// Read access to a store. Reading a corrupt value fails with ErrorKind::corrupt.
class Reader {
 public:
  virtual ~Reader() = default;

  /// Returns the value of `key`, or std::nullopt if there is none.
  virtual Result<std::optional<std::string>> get(const std::string& key) = 0;

  /// Returns up to `limit` entries whose keys begin with `prefix` and sort after `after`, in byte
  /// order.
  virtual Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                          size_t limit) = 0;
};

/// A store that can be read and changed. Thread-safe. `get` and `scan` wait for any commit in
/// progress; use `snapshot` to avoid that.
class Store : public Reader {
 public:
  /// Applies `changes` atomically. On success, they are durable.
  virtual Result<> commit(const Changes& changes) = 0;

  /// Returns a consistent view of the store, as of the first read from that view. The view never
  /// waits for a commit, is not thread-safe, and must not outlive the store.
  virtual Result<std::unique_ptr<Reader>> snapshot() = 0;
};

/// Forwards every call to another store. Subclasses override `commit` to add behaviour.
class ForwardingStore : public Store {
 public:
  explicit ForwardingStore(Store& inner) : inner_(inner) {}

  Result<std::optional<std::string>> get(const std::string& key) override {
    return inner_.get(key);
  }
  Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                  size_t limit) override {
    return inner_.scan(prefix, after, limit);
  }
  Result<> commit(const Changes& changes) override { return inner_.commit(changes); }
  Result<std::unique_ptr<Reader>> snapshot() override { return inner_.snapshot(); }

 private:
  Store& inner_;
};

/// Opens or creates a store in a SQLite database, whose write-ahead log is synced at every commit.
/// Fails with ErrorKind::corrupt if the contents cannot be the result of any series of commits, as
/// when a backup is restored next to another database's log.
Result<std::unique_ptr<Store>> open_sqlite(const std::string& path);

/// Renames a closed database with its log and reserve files, replacing any database at `to`.
Result<> move_sqlite(const std::string& from, const std::string& to);
/// Deletes a closed database with its log and reserve files. Errors are ignored.
void remove_sqlite(const std::string& path);

/// Encodes `number` as eight big-endian bytes, so that keys sort in numerical order.
inline std::string encode_key_number(uint64_t number) {
  std::string key(8, '\0');
  for (int i = 7; i >= 0; --i, number >>= 8) key[i] = static_cast<char>(number);
  return key;
}

/// Decodes the last eight bytes of `key`, which were written by `encode_key_number`.
inline uint64_t decode_key_number(const std::string& key) {
  uint64_t number = 0;
  for (size_t i = key.size() - 8; i < key.size(); ++i)
    number = number << 8 | static_cast<uint8_t>(key[i]);
  return number;
}

}  // namespace mendcast::kv
