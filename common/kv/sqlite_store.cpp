#include <sqlite3.h>

#include <mutex>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/kv/store.h"

namespace mendcast::kv {
namespace {

constexpr int schema_version = 1;

using Database = std::unique_ptr<sqlite3, int (*)(sqlite3*)>;
using Statement = std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>;

uint32_t entry_crc(std::string_view key, std::string_view value) {
  return crc32c(bytes_of(value), crc32c(bytes_of(key)));
}

// The least key above all that begin with `prefix`. Prefixes begin with a letter, so there is one.
std::string end_of(std::string prefix) {
  while (!prefix.empty() && prefix.back() == '\xff') prefix.pop_back();
  if (prefix.empty()) return "\xff";
  prefix.back() = static_cast<char>(static_cast<uint8_t>(prefix.back()) + 1);
  return prefix;
}

void bind_bytes(const Statement& statement, int index, const std::string& bytes) {
  sqlite3_bind_blob(statement.get(), index, bytes.data(), bytes.size(), SQLITE_STATIC);
}

std::string column_bytes(const Statement& statement, int index) {
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement.get(), index));
  return {bytes, bytes + sqlite3_column_bytes(statement.get(), index)};
}

class SqliteStore : public Store {
 public:
  explicit SqliteStore(std::string path) : path_(std::move(path)) {}

  Result<> open() {
    sqlite3* opened = nullptr;
    const int status =
        sqlite3_open_v2(path_.c_str(), &opened,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, nullptr);
    database_.reset(opened);
    if (status != SQLITE_OK) return last_error();
    sqlite3_busy_timeout(opened, 5000);  // for the sake of an operator's backup
    const int version = TRY(stored_version());
    if (version > schema_version) {
      return fail(ErrorKind::conflict,
                  "{} has format {}, and this Mendcast reads up to {}; upgrade it", path_, version,
                  schema_version);
    }
    TRY(execute("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL"));
    if (version == 0) {
      TRY(execute(
          fmt::format("BEGIN; CREATE TABLE entries (key BLOB PRIMARY KEY, value BLOB NOT NULL, "
                      "crc INTEGER NOT NULL) WITHOUT ROWID; PRAGMA user_version = {}; COMMIT",
                      schema_version)));
    }
    select_ = TRY(prepare(
        "SELECT key, value, crc FROM entries WHERE key >= ? AND key < ? ORDER BY key LIMIT ?"));
    replace_ = TRY(prepare("REPLACE INTO entries VALUES (?, ?, ?)"));
    delete_ = TRY(prepare("DELETE FROM entries WHERE key = ?"));
    return sync_directory(parent_of(path_));
  }

  Result<std::optional<std::string>> get(const std::string& key) override {
    std::vector<Entry> found = TRY(select(key, key + '\0', 1));
    return found.empty() ? std::nullopt : std::optional(std::move(found[0].value));
  }

  Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                  size_t limit) override {
    return select(std::max(prefix, after + '\0'), end_of(prefix), limit);
  }

  Result<> commit(const Changes& changes) override {
    const std::lock_guard lock(mutex_);
    TRY(execute("BEGIN IMMEDIATE"));
    Result<> outcome = apply(changes);
    if (!outcome) best_effort(execute("ROLLBACK"));
    return outcome;
  }

 private:
  Result<> apply(const Changes& changes) {
    for (const auto& [key, value] : changes) {
      const Statement& statement = value ? replace_ : delete_;
      bind_bytes(statement, 1, key);
      if (value) {
        bind_bytes(statement, 2, *value);
        sqlite3_bind_int64(statement.get(), 3, entry_crc(key, *value));
      }
      sqlite3_step(statement.get());
      if (sqlite3_reset(statement.get()) != SQLITE_OK) return last_error();
    }
    return execute("COMMIT");
  }

  Result<std::vector<Entry>> select(const std::string& from, const std::string& to, size_t limit) {
    const std::lock_guard lock(mutex_);
    bind_bytes(select_, 1, from);
    bind_bytes(select_, 2, to);
    sqlite3_bind_int64(select_.get(), 3, static_cast<int64_t>(limit));
    std::vector<Entry> entries;
    bool sound = true;
    while (sound && sqlite3_step(select_.get()) == SQLITE_ROW) {
      const Entry& entry = entries.emplace_back(column_bytes(select_, 0), column_bytes(select_, 1));
      sound = sqlite3_column_int64(select_.get(), 2) == entry_crc(entry.key, entry.value);
    }
    if (sqlite3_reset(select_.get()) != SQLITE_OK) return last_error();
    if (!sound) return fail(ErrorKind::corrupt, "{}: a record fails its checksum", path_);
    return entries;
  }

  Result<int> stored_version() {
    const Statement query = TRY(prepare("PRAGMA user_version"));
    if (sqlite3_step(query.get()) != SQLITE_ROW) return last_error();
    return sqlite3_column_int(query.get(), 0);
  }

  Result<Statement> prepare(const char* sql) {
    sqlite3_stmt* statement = nullptr;
    if (sqlite3_prepare_v2(database_.get(), sql, -1, &statement, nullptr) != SQLITE_OK) {
      return last_error();
    }
    return Statement(statement, sqlite3_finalize);
  }

  Result<> execute(const std::string& sql) {
    if (sqlite3_exec(database_.get(), sql.c_str(), nullptr, nullptr, nullptr) == SQLITE_OK)
      return {};
    return last_error();
  }

  Error last_error() const {
    const int code = sqlite3_errcode(database_.get());
    ErrorKind kind = ErrorKind::io;
    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB) kind = ErrorKind::corrupt;
    if (code == SQLITE_FULL) kind = ErrorKind::no_space;
    return fail(kind, "{}: {}", path_, sqlite3_errmsg(database_.get()));
  }

  const std::string path_;
  std::mutex mutex_;
  Database database_{nullptr, sqlite3_close};
  Statement select_{nullptr, sqlite3_finalize};
  Statement replace_{nullptr, sqlite3_finalize};
  Statement delete_{nullptr, sqlite3_finalize};
};

}  // namespace

Result<std::unique_ptr<Store>> open_sqlite(const std::string& path) {
  auto store = std::make_unique<SqliteStore>(path);
  TRY(store->open());
  return std::unique_ptr<Store>(std::move(store));
}

}  // namespace mendcast::kv
