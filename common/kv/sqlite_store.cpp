// Implements kv::Store on SQLite. Each entry has a CRC, which is verified when it is read. The sum
// of all the CRCs is kept in the `digest` table, and is verified when the store is opened.
#include <cstdio>
#include <mutex>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/kv/database.h"
#include "common/kv/store.h"

namespace mendcast::kv {
namespace {

constexpr int schema_version = 2;
const std::string schema =
    "CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, value BLOB NOT NULL, crc INTEGER "
    "NOT NULL) WITHOUT ROWID; CREATE TABLE IF NOT EXISTS digest AS SELECT coalesce(sum(crc), 0) AS "
    "total FROM entries";
constexpr std::array file_suffixes = {"-wal", "-shm", "-reserve", ""};

uint32_t entry_crc(std::string_view key, std::string_view value) {
  return crc32c(bytes_of(value), crc32c(bytes_of(key)));
}

// Returns the smallest key that sorts after every key beginning with `prefix`. Such a key always
// exists, because prefixes begin with a letter.
std::string prefix_end(std::string prefix) {
  while (!prefix.empty() && prefix.back() == '\xff') prefix.pop_back();
  if (prefix.empty()) return "\xff";
  prefix.back() = static_cast<char>(static_cast<uint8_t>(prefix.back()) + 1);
  return prefix;
}

// Returns up to `limit` entries with keys in [from, to), and verifies their CRCs.
Result<std::vector<Entry>> entries_between(Database& database, const std::string& from,
                                           const std::string& to, int64_t limit) {
  std::vector<Entry> entries;
  bool valid = true;
  TRY(database.select(
      "SELECT key, value, crc FROM entries WHERE key >= ? AND key < ? ORDER BY key LIMIT ?",
      {from, to, limit}, [&](Database::Row row) {
        entries.push_back({std::string(row.bytes(0)), std::string(row.bytes(1))});
        valid = valid && row.number(2) == entry_crc(row.bytes(0), row.bytes(1));
      }));
  if (!valid) return fail(ErrorKind::corrupt, "{}: a record fails its checksum", database.path());
  return entries;
}

Result<std::optional<std::string>> get_from(Database& database, const std::string& key) {
  std::vector<Entry> found = TRY(entries_between(database, key, key + '\0', 1));
  return found.empty() ? std::nullopt : std::optional(std::move(found[0].value));
}

Result<std::vector<Entry>> scan_in(Database& database, const std::string& prefix,
                                   const std::string& after, size_t limit) {
  return entries_between(database, std::max(prefix, after + '\0'), prefix_end(prefix), limit);
}

// A snapshot, implemented as an open read transaction on a pooled connection.
class SqliteSnapshot : public Reader {
 public:
  explicit SqliteSnapshot(ReaderPool::Loan reader) : reader_(std::move(reader)) {}

  Result<std::optional<std::string>> get(const std::string& key) override {
    return get_from(*reader_, key);
  }
  Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                  size_t limit) override {
    return scan_in(*reader_, prefix, after, limit);
  }

 private:
  ReaderPool::Loan reader_;
};

class SqliteStore : public Store {
 public:
  SqliteStore(std::unique_ptr<Database> writer, Reserve reserve)
      : reserve_(std::move(reserve)), writer_(std::move(writer)), readers_(writer_->path()) {}

  Result<std::optional<std::string>> get(const std::string& key) override {
    const std::lock_guard lock(mutex_);
    return get_from(*writer_, key);
  }

  Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                  size_t limit) override {
    const std::lock_guard lock(mutex_);
    return scan_in(*writer_, prefix, after, limit);
  }

  Result<> commit(const Changes& changes) override {
    const std::lock_guard lock(mutex_);
    return writer_->transact(reserve_, [&] { return apply(changes); });
  }

  Result<std::unique_ptr<Reader>> snapshot() override {
    ReaderPool::Loan reader = TRY(readers_.borrow());
    TRY(reader->run("BEGIN"));
    return std::unique_ptr<Reader>(std::make_unique<SqliteSnapshot>(std::move(reader)));
  }

 private:
  Result<> apply(const Changes& changes) {
    int64_t crc_delta = 0;
    for (const auto& [key, value] : changes) {
      crc_delta -= TRY(writer_->run("SELECT crc FROM entries WHERE key = ?", {key}));
      if (value) {
        const int64_t crc = entry_crc(key, *value);
        TRY(writer_->run("REPLACE INTO entries VALUES (?, ?, ?)", {key, *value, crc}));
        crc_delta += crc;
      } else {
        TRY(writer_->run("DELETE FROM entries WHERE key = ?", {key}));
      }
    }
    TRY(writer_->run("UPDATE digest SET total = total + ?", {crc_delta}));
    return {};
  }

  std::mutex mutex_;
  Reserve reserve_;
  const std::unique_ptr<Database> writer_;
  ReaderPool readers_;
};

}  // namespace

Result<std::unique_ptr<Store>> open_sqlite(const std::string& path) {
  Reserve reserve(path + "-reserve");
  std::unique_ptr<Database> writer = TRY(open_with_reserve(
      reserve, [&] { return Database::open_to_write(path, schema_version, schema, false); }));
  if (TRY(writer->run("SELECT total = (SELECT coalesce(sum(crc), 0) FROM entries) FROM digest")) ==
      0) {
    return fail(ErrorKind::corrupt,
                "{}: the records do not match their digest; this happens when a backup is restored "
                "next to an old -wal file",
                path);
  }
  reserve.replenish();
  return std::unique_ptr<Store>(std::make_unique<SqliteStore>(std::move(writer), reserve));
}

Result<> move_sqlite(const std::string& from, const std::string& to) {
  remove_sqlite(to);
  for (const char* suffix : file_suffixes) {
    if (std::rename((from + suffix).c_str(), (to + suffix).c_str()) != 0 && errno != ENOENT)
      return os_error("rename", from + suffix);
  }
  return sync_directory(parent_of(to));
}

void remove_sqlite(const std::string& path) {
  for (const char* suffix : file_suffixes) std::remove((path + suffix).c_str());
}

}  // namespace mendcast::kv
