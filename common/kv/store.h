// An ordered, transactional key-value store.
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

/// A value that has rotted reads as ErrorKind::corrupt.
class Reader {
 public:
  virtual ~Reader() = default;

  virtual Result<std::optional<std::string>> get(const std::string& key) = 0;

  /// Up to `limit` entries in byte order: those that begin with `prefix` and sort after `after`.
  virtual Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                          size_t limit) = 0;
};

/// Any thread may call. Its own reads wait for a commit that is under way.
class Store : public Reader {
 public:
  /// All or nothing, and on disk when it succeeds.
  virtual Result<> commit(const Changes& changes) = 0;

  /// The store as it is at the first read, for one thread. It never waits for a commit, and must
  /// not outlive the store.
  virtual Result<std::unique_ptr<Reader>> snapshot() = 0;
};

/// A store that passes everything on to another. It is for adding to `commit`.
class Wrapper : public Store {
 public:
  explicit Wrapper(Store& inner) : inner_(inner) {}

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

/// Opens or makes a SQLite database, with a write-ahead log that is synced at every commit. One
/// that no series of commits has left, such as a backup beside another's log, is corrupt.
Result<std::unique_ptr<Store>> open_sqlite(const std::string& path);

/// Renames a database that is not open, with its log.
Result<> move_sqlite(const std::string& from, const std::string& to);
void remove_sqlite(const std::string& path);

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
