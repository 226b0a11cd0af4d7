#include <sqlite3.h>

#include <cstdio>
#include <mutex>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/guarded.h"
#include "common/kv/reserve.h"
#include "common/kv/store.h"

namespace mendcast::kv {
namespace {

constexpr int schema_version = 2;
constexpr size_t idle_handles_kept = 8;
constexpr std::array file_suffixes = {"-wal", "-shm", "-reserve", ""};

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

void bind_value(sqlite3_stmt* statement, int index, const std::string& bytes) {
  sqlite3_bind_blob(statement, index, bytes.data(), bytes.size(), SQLITE_STATIC);
}

void bind_value(sqlite3_stmt* statement, int index, int64_t number) {
  sqlite3_bind_int64(statement, index, number);
}

std::string column_bytes(sqlite3_stmt* statement, int index) {
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement, index));
  return {bytes, bytes + sqlite3_column_bytes(statement, index)};
}

// One connection to the database. One thread at a time.
class Handle : public Reader {
 public:
  explicit Handle(std::string path) : path_(std::move(path)) {}

  Result<> open(int flags) {
    sqlite3* opened = nullptr;
    const int status =
        sqlite3_open_v2(path_.c_str(), &opened, flags | SQLITE_OPEN_NOMUTEX, nullptr);
    database_.reset(opened);
    if (status != SQLITE_OK) return last_error();
    sqlite3_busy_timeout(opened, 5000);  // for the sake of an operator's backup
    return {};
  }

  Result<std::optional<std::string>> get(const std::string& key) override {
    std::vector<Entry> found = TRY(select(key, key + '\0', 1));
    return found.empty() ? std::nullopt : std::optional(std::move(found[0].value));
  }

  Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                  size_t limit) override {
    return select(std::max(prefix, after + '\0'), end_of(prefix), limit);
  }

  // Runs one statement. Gives the first column of its first row, or 0.
  template <typename... Values>
  Result<int64_t> run(const char* sql, const Values&... values) {
    sqlite3_stmt* statement = TRY(prepare(sql, values...));
    const int64_t first =
        sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
    if (sqlite3_reset(statement) != SQLITE_OK) return last_error();
    return first;
  }

  Result<> run_script(const std::string& sql) {
    if (sqlite3_exec(database_.get(), sql.c_str(), nullptr, nullptr, nullptr) == SQLITE_OK)
      return {};
    return last_error();
  }

 private:
  Result<std::vector<Entry>> select(const std::string& from, const std::string& to, int64_t limit) {
    sqlite3_stmt* rows = TRY(prepare(
        "SELECT key, value, crc FROM entries WHERE key >= ? AND key < ? ORDER BY key LIMIT ?", from,
        to, limit));
    std::vector<Entry> entries;
    bool sound = true;
    while (sound && sqlite3_step(rows) == SQLITE_ROW) {
      const Entry& entry = entries.emplace_back(column_bytes(rows, 0), column_bytes(rows, 1));
      sound = sqlite3_column_int64(rows, 2) == entry_crc(entry.key, entry.value);
    }
    if (sqlite3_reset(rows) != SQLITE_OK) return last_error();
    if (!sound) return fail(ErrorKind::corrupt, "{}: a record fails its checksum", path_);
    return entries;
  }

  // `sql` is a literal, and is compiled once.
  template <typename... Values>
  Result<sqlite3_stmt*> prepare(const char* sql, const Values&... values) {
    if (!statements_.contains(sql)) {
      sqlite3_stmt* made = nullptr;
      if (sqlite3_prepare_v2(database_.get(), sql, -1, &made, nullptr) != SQLITE_OK)
        return last_error();
      statements_.emplace(sql, Statement(made, sqlite3_finalize));
    }
    sqlite3_stmt* statement = statements_.at(sql).get();
    [[maybe_unused]] int index = 0;
    (bind_value(statement, ++index, values), ...);
    return statement;
  }

  Error last_error() const {
    const int code = sqlite3_errcode(database_.get());
    ErrorKind kind = ErrorKind::io;
    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB) kind = ErrorKind::corrupt;
    const int os_code = sqlite3_system_errno(database_.get());
    if (code == SQLITE_FULL || ((code == SQLITE_IOERR || code == SQLITE_CANTOPEN) &&
                                (os_code == ENOSPC || os_code == EDQUOT)))
      kind = ErrorKind::no_space;
    return fail(kind, "{}: {}", path_, sqlite3_errmsg(database_.get()));
  }

  const std::string path_;
  Database database_{nullptr, sqlite3_close};
  std::map<const char*, Statement> statements_;
};

using IdleHandles = Guarded<std::vector<std::unique_ptr<Handle>>>;

// A read transaction, on a connection that is kept for the next.
class SqliteSnapshot : public Reader {
 public:
  SqliteSnapshot(std::unique_ptr<Handle> handle, IdleHandles& idle)
      : handle_(std::move(handle)), idle_(idle) {}
  ~SqliteSnapshot() override {
    if (!handle_->run("ROLLBACK")) return;
    idle_.with([&](auto& handles) {
      if (handles.size() < idle_handles_kept) handles.push_back(std::move(handle_));
    });
  }

  Result<std::optional<std::string>> get(const std::string& key) override {
    return handle_->get(key);
  }
  Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                  size_t limit) override {
    return handle_->scan(prefix, after, limit);
  }

 private:
  std::unique_ptr<Handle> handle_;
  IdleHandles& idle_;
};

class SqliteStore : public Store {
 public:
  explicit SqliteStore(const std::string& path)
      : path_(path), reserve_(path + "-reserve"), writer_(path) {}

  Result<> open() {
    TRY(writer_.open(SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE));
    const int64_t version = TRY(writer_.run("PRAGMA user_version"));
    if (version > schema_version) {
      return fail(ErrorKind::conflict,
                  "{} has format {}, and this Mendcast reads up to {}; upgrade it", path_, version,
                  schema_version);
    }
    TRY(writer_.run_script("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL"));
    if (version < schema_version) {
      TRY(writer_.run_script(fmt::format(
          "BEGIN; CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, value BLOB NOT NULL, "
          "crc INTEGER NOT NULL) WITHOUT ROWID; CREATE TABLE IF NOT EXISTS digest AS SELECT "
          "coalesce(sum(crc), 0) AS total FROM entries; PRAGMA user_version = {}; COMMIT",
          schema_version)));
    }
    const Result<int64_t> whole =
        writer_.run("SELECT total = (SELECT coalesce(sum(crc), 0) FROM entries) FROM digest");
    if (TRY(whole) == 0) {
      return fail(ErrorKind::corrupt,
                  "{}: the records do not add up to their digest, as when a backup is put beside "
                  "an old -wal file",
                  path_);
    }
    reserve_.replenish();
    return sync_directory(parent_of(path_));
  }

  bool release_reserve() { return reserve_.release(); }

  Result<std::optional<std::string>> get(const std::string& key) override {
    const std::lock_guard lock(mutex_);
    return writer_.get(key);
  }

  Result<std::vector<Entry>> scan(const std::string& prefix, const std::string& after,
                                  size_t limit) override {
    const std::lock_guard lock(mutex_);
    return writer_.scan(prefix, after, limit);
  }

  Result<> commit(const Changes& changes) override {
    const std::lock_guard lock(mutex_);
    // On a full disk the log is folded into the file, so that it can be written over.
    for (bool is_first = true;; is_first = false) {
      TRY(writer_.run("BEGIN IMMEDIATE"));
      const Result<> outcome = apply(changes);
      if (outcome) break;
      best_effort(writer_.run("ROLLBACK"));
      if (outcome.error().kind != ErrorKind::no_space || (!is_first && !reserve_.release()))
        return outcome.error();
      best_effort(writer_.run("PRAGMA wal_checkpoint(RESTART)"));
    }
    reserve_.replenish();
    return {};
  }

  Result<std::unique_ptr<Reader>> snapshot() override {
    std::unique_ptr<Handle> handle;
    idle_.with([&](auto& handles) {
      if (handles.empty()) return;
      handle = std::move(handles.back());
      handles.pop_back();
    });
    if (!handle) {
      handle = std::make_unique<Handle>(path_);
      TRY(handle->open(SQLITE_OPEN_READONLY));
      TRY(handle->run("PRAGMA cache_size = -256"));  // in KiB; every commit empties it anyway
    }
    TRY(handle->run("BEGIN"));
    return std::unique_ptr<Reader>(std::make_unique<SqliteSnapshot>(std::move(handle), idle_));
  }

 private:
  Result<> apply(const Changes& changes) {
    int64_t added = 0;
    for (const auto& [key, value] : changes) {
      added -= TRY(writer_.run("SELECT crc FROM entries WHERE key = ?", key));
      if (value) {
        const int64_t crc = entry_crc(key, *value);
        TRY(writer_.run("REPLACE INTO entries VALUES (?, ?, ?)", key, *value, crc));
        added += crc;
      } else {
        TRY(writer_.run("DELETE FROM entries WHERE key = ?", key));
      }
    }
    TRY(writer_.run("UPDATE digest SET total = total + ?", added));
    TRY(writer_.run("COMMIT"));
    return {};
  }

  const std::string path_;
  std::mutex mutex_;
  Reserve reserve_;
  Handle writer_;
  IdleHandles idle_;  // after the writer, which must close last to fold the log into the file
};

}  // namespace

Result<std::unique_ptr<Store>> open_sqlite(const std::string& path) {
  for (;;) {
    auto store = std::make_unique<SqliteStore>(path);
    const Result<> opened = store->open();
    if (opened) return std::unique_ptr<Store>(std::move(store));
    if (opened.error().kind != ErrorKind::no_space || !store->release_reserve())
      return opened.error();
  }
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
