#include "common/kv/database.h"

#include <sqlite3.h>

#include "common/base/error.h"
#include "common/base/file.h"

namespace mendcast::kv {
namespace {

constexpr size_t idle_readers_kept = 16;
// How long to wait for a lock. It is long because an operator's backup may be holding one.
constexpr int busy_timeout_ms = 5000;
// How long to wait before truncating the log. It is enough for this process's readers to finish.
constexpr int truncate_busy_timeout_ms = 50;
// The write-ahead log is checkpointed when it reaches this many pages.
constexpr size_t checkpoint_pages = 256;
// Overwriting the log syncs faster than extending it, so a checkpoint keeps this much of the file.
constexpr size_t kept_log_bytes = checkpoint_pages * 5 * KiB;

}  // namespace

int64_t Database::Row::number(int column) const { return sqlite3_column_int64(statement, column); }

std::string_view Database::Row::bytes(int column) const {
  const auto* first = static_cast<const char*>(sqlite3_column_blob(statement, column));
  return {first, static_cast<size_t>(sqlite3_column_bytes(statement, column))};
}

Database::Database(std::string path)
    : path_(std::move(path)), connection_(nullptr, sqlite3_close) {}

Result<std::unique_ptr<Database>> Database::open_to_write(const std::string& path, int version,
                                                          const std::string& schema,
                                                          bool auto_vacuum) {
  auto database = std::make_unique<Database>(path);
  TRY(database->open(SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE));
  const int64_t found = TRY(database->run("PRAGMA user_version"));
  if (found > version) {
    return fail(ErrorKind::conflict,
                "{} has format {}, and this Mendcast reads up to {}; upgrade it", path, found,
                version);
  }
  if (found == 0 && auto_vacuum) TRY(database->run("PRAGMA auto_vacuum = FULL"));
  TRY(database->run_script(
      fmt::format("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = "
                  "FAST; PRAGMA wal_autocheckpoint = {}; PRAGMA journal_size_limit = {}",
                  checkpoint_pages, kept_log_bytes)));
  if (found < version) {
    TRY(database->run_script(
        fmt::format("BEGIN; {}; PRAGMA user_version = {}; COMMIT", schema, version)));
  }
  TRY(sync_directory(parent_of(path)));
  return database;
}

Result<std::unique_ptr<Database>> Database::open_to_read(const std::string& path) {
  auto database = std::make_unique<Database>(path);
  TRY(database->open(SQLITE_OPEN_READONLY));
  // A negative size is in KiB. The cache is small because every commit invalidates it anyway.
  TRY(database->run("PRAGMA cache_size = -256"));
  return database;
}

Result<> Database::open(int flags) {
  sqlite3* opened = nullptr;
  const int status = sqlite3_open_v2(path_.c_str(), &opened, flags | SQLITE_OPEN_NOMUTEX, nullptr);
  connection_.reset(opened);
  if (status != SQLITE_OK) return last_error();
  sqlite3_busy_timeout(opened, busy_timeout_ms);
  return {};
}

Result<> Database::select(const char* sql, Values values, const std::function<void(Row)>& visit) {
  if (!statements_.contains(sql)) {
    sqlite3_stmt* prepared = nullptr;
    if (sqlite3_prepare_v2(connection_.get(), sql, -1, &prepared, nullptr) != SQLITE_OK)
      return last_error();
    statements_.emplace(sql, Statement(prepared, sqlite3_finalize));
  }
  sqlite3_stmt* statement = statements_.at(sql).get();
  for (int index = 1; const auto& value : values) {
    if (const auto* bytes = std::get_if<std::string_view>(&value)) {
      sqlite3_bind_blob(statement, index++, bytes->empty() ? "" : bytes->data(), bytes->size(),
                        SQLITE_STATIC);
    } else {
      sqlite3_bind_int64(statement, index++, std::get<int64_t>(value));
    }
  }
  while (sqlite3_step(statement) == SQLITE_ROW) visit({statement});
  if (sqlite3_reset(statement) != SQLITE_OK) return last_error();
  return {};
}

Result<int64_t> Database::run(const char* sql, Values values) {
  int64_t first = 0;
  TRY(select(sql, values, [&](Row row) { first = row.number(0); }));
  return first;
}

Result<> Database::run_script(const std::string& sql) {
  if (sqlite3_exec(connection_.get(), sql.c_str(), nullptr, nullptr, nullptr) == SQLITE_OK)
    return {};
  return last_error();
}

// On a full disk, the first retry only checkpoints the log, so that its space can be reused. Each
// later retry also releases part of the reserve.
Result<> Database::transact(Reserve& reserve, const std::function<Result<>()>& change) {
  for (bool is_first = true;; is_first = false) {
    TRY(run("BEGIN IMMEDIATE"));
    const Result<> changed = change();
    const Result<int64_t> committed = changed ? run("COMMIT") : changed.error();
    if (committed) break;
    best_effort(run("ROLLBACK"));
    if (committed.error().kind != ErrorKind::no_space || (!is_first && !reserve.release()))
      return committed.error();
    best_effort(run("PRAGMA wal_checkpoint(RESTART)"));
  }
  reserve.replenish();
  return {};
}

Result<> Database::try_truncate_log() {
  sqlite3_busy_timeout(connection_.get(), truncate_busy_timeout_ms);
  Result<> done = run_script("PRAGMA wal_checkpoint(TRUNCATE)");
  sqlite3_busy_timeout(connection_.get(), busy_timeout_ms);
  return done;
}

bool Database::is_in_transaction() const { return sqlite3_get_autocommit(connection_.get()) == 0; }

Error Database::last_error() const {
  const int code = sqlite3_errcode(connection_.get());
  ErrorKind kind = ErrorKind::io;
  if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB) kind = ErrorKind::corrupt;
  const int os_code = sqlite3_system_errno(connection_.get());
  if (code == SQLITE_FULL || ((code == SQLITE_IOERR || code == SQLITE_CANTOPEN) &&
                              (os_code == ENOSPC || os_code == EDQUOT)))
    kind = ErrorKind::no_space;
  return fail(kind, "{}: {}", path_, sqlite3_errmsg(connection_.get()));
}

Result<ReaderPool::Loan> ReaderPool::borrow() {
  std::unique_ptr<Database> reader;
  idle_.with([&](auto& idle) {
    if (idle.empty()) return;
    reader = std::move(idle.back());
    idle.pop_back();
  });
  if (!reader) reader = TRY(Database::open_to_read(path_));
  return Loan(reader.release(), [this](Database* lent) {
    std::unique_ptr<Database> returned(lent);
    if (returned->is_in_transaction() && !returned->run("ROLLBACK")) return;
    idle_.with([&](auto& idle) {
      if (idle.size() < idle_readers_kept) idle.push_back(std::move(returned));
    });
  });
}

}  // namespace mendcast::kv
