// SQLite, with errors as values.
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

/// One connection. One thread at a time.
class Database {
 public:
  using Values = std::initializer_list<std::variant<int64_t, std::string_view>>;

  struct Row {
    int64_t number(int column) const;
    /// It lasts as long as the row.
    std::string_view bytes(int column) const;

    sqlite3_stmt* statement;
  };

  /// Makes the file if need be, with a write-ahead log that is synced at every commit. It refuses
  /// one that is newer than `version`, and brings an older or empty one up to that with `schema`.
  /// If it `shrinks`, the file gives up pages that are no longer used.
  static Result<std::unique_ptr<Database>> open_to_write(const std::string& path, int version,
                                                         const std::string& schema, bool shrinks);
  static Result<std::unique_ptr<Database>> open_to_read(const std::string& path);
  explicit Database(std::string path);

  /// `sql` is a literal with one statement, and is compiled once.
  Result<> select(const char* sql, Values values, const std::function<void(Row)>& visit);
  /// The same. Gives the first column of the last row, or 0.
  Result<int64_t> run(const char* sql, Values values = {});
  /// All of `change` or nothing. On a full disk it is tried again, with room from `reserve`.
  Result<> transact(Reserve& reserve, const std::function<Result<>()>& change);

  /// Folds the log into the file and empties it, unless a reader is in the way.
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

/// Connections that read, and so never wait for a commit. They must close before the one that
/// writes, which then folds the log into the file. Any thread may call.
class Readers {
 public:
  /// It goes back to be used again.
  using Loan = std::unique_ptr<Database, std::function<void(Database*)>>;

  explicit Readers(std::string path) : path_(std::move(path)) {}

  Result<Loan> borrow();

 private:
  const std::string path_;
  Guarded<std::vector<std::unique_ptr<Database>>> idle_;
};

/// Calls `open` until it has the room that it needs, or `reserve` has no more to give.
template <typename Open>
auto open_with(Reserve& reserve, Open open) {
  for (;;) {
    auto opened = open();
    if (opened || opened.error().kind != ErrorKind::no_space || !reserve.release()) return opened;
  }
}

}  // namespace mendcast::kv
