// A thin wrapper around SQLite that returns errors as values.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <variant>
#include <vector>

#include "common/base/guarded.h"
#include "common/kv/reserve.h"
#include "mendcast/result.h"

struct sqlite3;
struct sqlite3_stmt;

namespace mendcast::kv {

/// One connection to a SQLite database. Not thread-safe.
class Database {
 public:
  /// The values to bind to a statement's `?` parameters. Strings are bound as blobs.
  using Values = std::initializer_list<std::variant<int64_t, std::string_view>>;

  /// One row of a query's result. It is valid only during the callback that receives it.
  struct Row {
    int64_t number(int column) const;
    /// The returned view is valid only as long as the row.
    std::string_view bytes(int column) const;

    sqlite3_stmt* statement;
  };

  /// Opens a database for writing, creating it if necessary. Its write-ahead log is synced at every
  /// commit. Fails if the file's format is newer than `version`. If the file is older or empty,
  /// runs the SQL in `schema` to bring it up to `version`. If `auto_vacuum` is true, a newly
  /// created file shrinks whenever pages are freed.
  static Result<std::unique_ptr<Database>> open_to_write(const std::string& path, int version,
                                                         const std::string& schema,
                                                         bool auto_vacuum);
  static Result<std::unique_ptr<Database>> open_to_read(const std::string& path);
  explicit Database(std::string path);

  /// Runs one statement, and calls `visit` for each row. `sql` must be a string literal, because
  /// the compiled statement is cached by its address.
  Result<> select(const char* sql, Values values, const std::function<void(Row)>& visit);
  /// Runs one statement, which must be a string literal. Returns the first column of the last row,
  /// or 0 if there are no rows.
  Result<int64_t> run(const char* sql, Values values = {});
  /// Runs `change` in a transaction, and rolls back if it fails. If the disk is full, retries with
  /// space released from `reserve`, so `change` may be called more than once.
  Result<> transact(Reserve& reserve, const std::function<Result<>()>& change);

  /// Checkpoints the write-ahead log and truncates it. If a reader is still using the log, it is
  /// not truncated, and no error is reported.
  Result<> try_truncate_log();
  bool is_in_transaction() const;
  const std::string& path() const { return path_; }

 private:
  using Statement = std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)>;

  Result<> open(int flags);
  Result<> run_script(const std::string& sql);
  Error last_error() const;

  const std::string path_;
  std::unique_ptr<sqlite3, int (*)(sqlite3*)> connection_;
  std::map<const char*, Statement> statements_;
};

/// A pool of read-only connections, which never wait for a commit. Destroy the pool before the
/// writing connection, so that the writer closes last and checkpoints the log. Thread-safe.
class ReaderPool {
 public:
  /// A borrowed connection. Destroying the Loan returns the connection to the pool.
  using Loan = std::unique_ptr<Database, std::function<void(Database*)>>;

  explicit ReaderPool(std::string path) : path_(std::move(path)) {}

  Result<Loan> borrow();

 private:
  const std::string path_;
  Guarded<std::vector<std::unique_ptr<Database>>> idle_;
};

/// Calls `open` and returns its result. While it fails for lack of disk space, releases part of
/// `reserve` and retries, until the reserve is used up.
template <typename Open>
auto open_with_reserve(Reserve& reserve, Open open) {
  for (;;) {
    auto opened = open();
    if (opened || opened.error().kind != ErrorKind::no_space || !reserve.release()) return opened;
  }
}

}  // namespace mendcast::kv
