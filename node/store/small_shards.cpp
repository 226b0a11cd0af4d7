#include "node/store/small_shards.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/kv/store.h"
#include "node/store/shard_file.h"

namespace mendcast::node {
namespace {

using kv::Database;

constexpr int small_shards_version = 1;
// A "form" is a descriptor without its write id and object. Many shards share one, so it is stored
// only once. The column `seat` holds the name of the slot generation.
const std::string small_shards_schema =
    "CREATE TABLE forms (id INTEGER PRIMARY KEY, descriptor BLOB); CREATE TABLE shards (seat BLOB, "
    "write BLOB, form INTEGER, crc INTEGER, object BLOB, rows BLOB, UNIQUE (seat, write))";
constexpr const char* insert_form = "REPLACE INTO forms VALUES (?, ?)";
constexpr const char* insert_shard = "REPLACE INTO shards VALUES (?, ?, ?, ?, ?, ?)";

// Small enough for the write-ahead log of one transaction to fit in the disk reserve.
constexpr int removals_per_transaction = 32;
constexpr size_t max_unused_file_bytes = 64 * KiB;
constexpr Duration salvage_interval = 1min;

Result<std::unique_ptr<Database>> open_database(const std::string& path) {
  return Database::open_to_write(path, small_shards_version, small_shards_schema, true);
}

uint32_t record_crc(std::string_view write, std::string_view form, std::string_view object) {
  return crc32c(bytes_of(object), crc32c(bytes_of(form), crc32c(bytes_of(write))));
}

Error no_small_shard() { return fail(ErrorKind::not_found, "it has no shard of this object"); }

Result<> insert(Database& database, const std::vector<const SmallShard*>& shards) {
  std::string last_form;
  int64_t form_id = 0;
  for (const SmallShard* shard : shards) {
    pb::ShardDescriptor shared = shard->descriptor;
    shared.clear_write();
    shared.clear_object();
    const std::string form = shared.SerializeAsString();
    if (std::exchange(last_form, form) != form) {
      form_id = static_cast<int64_t>(load_le<uint64_t>(bytes_of(sha256(form)).data()));
      if (TRY(database.run("SELECT descriptor = ? FROM forms WHERE id = ?", {form, form_id})) == 0)
        TRY(database.run(insert_form, {form_id, form}));
    }
    const Id& write = shard->descriptor.write();
    const std::string object = shard->descriptor.object().SerializeAsString();
    TRY(database.run(insert_shard,
                     {slot_generation_name(shared.slot_generation()), write, form_id,
                      int64_t{record_crc(write, form, object)}, object, text_of(shard->rows)}));
  }
  return {};
}

// Calls `copy` for each readable record of a table, and returns their number. `page` is a query
// that selects records starting at a given row id, with the row id as its first column. Row ids
// have gaps, so the function skips a corrupt region in steps of increasing size.
Result<uint64_t> copy_readable(Database& from, Database& to, kv::Reserve& reserve, const char* page,
                               const std::function<Result<int64_t>(Database::Row)>& copy) {
  uint64_t copied = 0;
  for (int64_t next = INT64_MIN, step = 1;;) {
    std::optional<int64_t> last;
    bool is_damaged = false;
    TRY(to.transact(reserve, [&]() -> Result<> {
      Result<int64_t> stored = 0;
      is_damaged = !from.select(page, {next}, [&](Database::Row row) {
        if (stored) stored = copy(row);
        last = std::max(next, row.number(0));
        ++copied;
      });
      TRY(stored);
      return {};
    }));
    step = last ? 1 : step + step / 16 + 1;
    next = last.value_or(next);
    if ((!last && !is_damaged) || next > INT64_MAX - step || step > INT64_MAX / 2) return copied;
    next += step;
  }
}

// Copies all readable records to a new database. Returns the number of shards copied.
Result<uint64_t> copy_database(const std::string& from_path, const std::string& to_path,
                               kv::Reserve& reserve) {
  kv::remove_sqlite(to_path);
  const std::unique_ptr<Database> to = TRY(open_database(to_path));
  const auto from = Database::open_to_read(from_path);
  if (!from && from.error().kind == ErrorKind::corrupt) return uint64_t{0};
  if (!from) return from.error();
  TRY(copy_readable(
      **from, *to, reserve, "SELECT * FROM forms WHERE rowid >= ? ORDER BY rowid LIMIT 1000",
      [&](Database::Row row) { return to->run(insert_form, {row.number(0), row.bytes(1)}); }));
  return copy_readable(
      **from, *to, reserve,
      "SELECT rowid, * FROM shards WHERE rowid >= max(?, 1) ORDER BY rowid LIMIT 1000",
      [&](Database::Row row) {
        return to->run(insert_shard, {row.bytes(1), row.bytes(2), row.number(3), row.number(4),
                                      row.bytes(5), row.bytes(6)});
      });
}

}  // namespace

Result<std::unique_ptr<SmallShards>> SmallShards::open(const std::string& path,
                                                       kv::Reserve reserve) {
  auto shards = std::make_unique<SmallShards>(path, std::move(reserve));
  const Result<> connected = shards->connect();
  if (connected) return shards;
  // SQLite reports a corrupt header or schema with several different error codes, so every error
  // that is not known to mean something else is treated as corruption.
  const ErrorKind kind = connected.error().kind;
  if (kind == ErrorKind::no_space || kind == ErrorKind::conflict || !exists(path))
    return connected.error();
  TRY(shards->salvage(connected.error()));
  return shards;
}

// Opens the database, first cleaning up after an interrupted salvage. A salvage moves the damaged
// file away only once the ".new" copy is complete, so the copy is used only if that file is gone.
Result<> SmallShards::connect() {
  if (!exists(path_) && exists(path_ + ".new")) TRY(kv::move_sqlite(path_ + ".new", path_));
  kv::remove_sqlite(path_ + ".new");
  std::unique_ptr<Database> writer =
      TRY(kv::open_with_reserve(reserve_, [&] { return open_database(path_); }));
  // These statements match no row and change nothing. They fail if the schema is damaged.
  TRY(
      writer->run("UPDATE shards SET (seat, write, form, crc, object, rows) = (0, 0, 0, 0, 0, 0) "
                  "WHERE rowid = 0"));
  TRY(writer->run("UPDATE forms SET descriptor = 0 WHERE id IS NULL"));
  File file = TRY(File::open(path_, O_RDONLY));
  connections_ = std::make_unique<Connections>(
      Connections{std::move(file), std::move(writer), std::make_unique<kv::ReaderPool>(path_)});
  return {};
}

Result<> SmallShards::add(const std::vector<const SmallShard*>& shards) {
  if (shards.empty()) return {};
  size_t bytes = 0;
  for (const SmallShard* shard : shards) bytes += shard->rows.size();
  return change([&](Database& database) -> Result<> {
    TRY(check_space(connections_->file, 2 * bytes));  // Written to both the log and the file.
    TRY(database.transact(reserve_, [&] { return insert(database, shards); }));
    return check_files();
  });
}

Result<> SmallShards::remove(const pb::ShardList& shards) {
  const std::string slot_generation = slot_generation_name(shards.slot_generation());
  return change([&](Database& database) -> Result<> {
    for (int first = 0; first < shards.writes_size(); first += removals_per_transaction) {
      TRY(database.transact(reserve_, [&]() -> Result<> {
        for (int i = first; i < std::min(first + removals_per_transaction, shards.writes_size());
             ++i)
          TRY(database.run("DELETE FROM shards WHERE seat = ? AND write = ?",
                           {slot_generation, shards.writes(i)}));
        return {};
      }));
    }
    best_effort(shrink_log());
    return {};
  });
}

// Checkpoints the log if that will free space. The database file shrinks only at a checkpoint.
Result<> SmallShards::shrink_log() const {
  Database& database = *connections_->writer;
  const uint64_t used =
      TRY(database.run("PRAGMA page_count")) * TRY(database.run("PRAGMA page_size"));
  if (TRY(connections_->file.size()) > used + max_unused_file_bytes)
    TRY(database.try_truncate_log());
  return {};
}

Result<> SmallShards::change(const std::function<Result<>(Database&)>& apply) {
  const std::lock_guard lock(write_mutex_);
  if (!connections_) {
    const std::lock_guard no_readers(connections_mutex_);
    TRY(connect());
  }
  Result<> outcome = apply(*connections_->writer);
  if (outcome || outcome.error().kind != ErrorKind::corrupt) return outcome;
  TRY(salvage(outcome.error()));
  return apply(*connections_->writer);
}

Result<> SmallShards::salvage(const Error& damage) {
  if (Clock::now() < next_salvage_) return damage;
  const Result<uint64_t> copied = copy_database(path_, path_ + ".new", reserve_);
  if (!copied) {
    kv::remove_sqlite(path_ + ".new");
    next_salvage_ = Clock::now() + salvage_interval;
    return fail(ErrorKind::io, "{}, and cannot be copied ({}); free some space, or drain this node",
                damage.message, copied.error().message);
  }
  log::warn("{}; {} could be read, and the others will be rebuilt. Then {}.damaged may be deleted",
            damage.message, counted(*copied, "shard"), path_);
  const std::lock_guard no_readers(connections_mutex_);
  connections_.reset();
  TRY(kv::move_sqlite(path_, path_ + ".damaged"));
  return connect();
}

Result<> SmallShards::select(const char* sql, Database::Values values,
                             const std::function<void(Database::Row)>& visit) const {
  const std::shared_lock lock(connections_mutex_);
  if (!connections_) return fail(ErrorKind::io, "{} could not be reopened", path_);
  return TRY(connections_->readers->borrow())->select(sql, values, visit);
}

Result<SmallShard> SmallShards::find(const pb::SlotGeneration& slot_generation,
                                     const Id& write) const {
  Result<SmallShard> found = no_small_shard();
  TRY(select(
      "SELECT crc, descriptor, object, rows FROM shards LEFT JOIN forms ON form = id WHERE "
      "seat = ? AND write = ?",
      {slot_generation_name(slot_generation), write}, [&](Database::Row row) {
        SmallShard shard{{}, Bytes(row.bytes(3).begin(), row.bytes(3).end())};
        const std::string form(row.bytes(1)), object(row.bytes(2));
        const bool is_valid =
            row.number(0) == record_crc(write, form, object) &&
            shard.descriptor.ParseFromString(form) &&
            shard.descriptor.mutable_object()->ParseFromString(object) &&
            same_slot_generation(shard.descriptor.slot_generation(), slot_generation);
        shard.descriptor.set_write(write);
        found = is_valid ? Result<SmallShard>(std::move(shard))
                         : fail(ErrorKind::corrupt, "the shard {} in {} has a bad descriptor",
                                to_hex(write), path_);
      }));
  return found;
}

Result<Bytes> SmallShards::rows_of(const pb::SlotGeneration& slot_generation,
                                   const Id& write) const {
  Result<Bytes> found = no_small_shard();
  TRY(select("SELECT rows FROM shards WHERE seat = ? AND write = ?",
             {slot_generation_name(slot_generation), write},
             [&](Database::Row row) { found = Bytes(row.bytes(0).begin(), row.bytes(0).end()); }));
  return found;
}

// After a salvage this fails instead of starting again, because `visit` may already have seen some
// of the shards.
Result<> SmallShards::for_each(const pb::SlotGeneration& slot_generation,
                               const std::function<void(const Id&)>& visit) {
  Result<> listed = select("SELECT write FROM shards WHERE seat = ?",
                           {slot_generation_name(slot_generation)}, [&](Database::Row row) {
                             if (row.bytes(0).size() == id_bytes) visit(Id(row.bytes(0)));
                           });
  if (listed || listed.error().kind != ErrorKind::corrupt) return listed;
  const std::lock_guard lock(write_mutex_);
  TRY(salvage(listed.error()));
  return fail(ErrorKind::unavailable, "its small shards have just been salvaged; try again");
}

Result<> SmallShards::check_files() const {
  const std::shared_lock lock(connections_mutex_);
  struct stat status{};
  if (connections_ && fstat(connections_->file.fd(), &status) == 0 && status.st_nlink > 0 &&
      exists(path_ + "-wal"))
    return {};
  return fail(ErrorKind::io, "{} or its log has been deleted or replaced; restart the node", path_);
}

void SmallShards::drop_page_cache() const {
  const std::shared_lock lock(connections_mutex_);
  if (connections_) posix_fadvise(connections_->file.fd(), 0, 0, POSIX_FADV_DONTNEED);
}

}  // namespace mendcast::node
