// Stores small shards as records in one SQLite database. A separate file for each would take
// several times the shard's size on disk, and two syncs.
#pragma once

#include <shared_mutex>

#include "common/base/file.h"
#include "common/kv/database.h"
#include "proto/node.pb.h"

namespace mendcast::node {

struct SmallShard {
  pb::ShardDescriptor descriptor;
  Bytes rows;
};

/// Thread-safe.
///
/// If a change or a listing runs into corruption, the database is salvaged: every readable record
/// is copied to a new database. The controller's audit then finds out which shards were lost.
class SmallShards {
 public:
  /// Opens or creates the database. If the disk is full, it frees space by releasing `reserve`.
  static Result<std::unique_ptr<SmallShards>> open(const std::string& path, kv::Reserve reserve);
  SmallShards(std::string path, kv::Reserve reserve)
      : path_(std::move(path)), reserve_(std::move(reserve)) {}

  /// Stores the shards durably. Each replaces any earlier shard of the same slot generation and
  /// write.
  Result<> add(const std::vector<const SmallShard*>& shards);
  /// Deletes the shards durably.
  Result<> remove(const pb::ShardList& shards);

  /// Returns a shard, without verifying its rows. Fails with ErrorKind::not_found if it is missing,
  /// or ErrorKind::corrupt if its descriptor is damaged.
  Result<SmallShard> find(const pb::SlotGeneration& slot_generation, const Id& write) const;
  /// Returns a shard's rows, even if its descriptor is damaged.
  Result<Bytes> rows_of(const pb::SlotGeneration& slot_generation, const Id& write) const;
  Result<> for_each(const pb::SlotGeneration& slot_generation,
                    const std::function<void(const Id&)>& visit);
  /// Fails if the database or its log has been deleted or replaced, in which case new writes would
  /// be lost at the next restart.
  Result<> check_files() const;
  /// Evicts the database from the page cache, so that the next reads come from the disk.
  void drop_page_cache() const;

 private:
  struct Connections {
    // Declared first so that it is closed last. Closing any descriptor of a file releases the
    // process's POSIX locks on it, including SQLite's.
    File file;
    std::unique_ptr<kv::Database> writer;
    std::unique_ptr<kv::ReaderPool> readers;
  };

  Result<> connect();
  /// Runs `apply` on the write connection. If it finds corruption, salvages the database and runs
  /// `apply` once more.
  Result<> change(const std::function<Result<>(kv::Database&)>& apply);
  Result<> select(const char* sql, kv::Database::Values values,
                  const std::function<void(kv::Database::Row)>& visit) const;
  Result<> salvage(const Error& damage);
  Result<> shrink_log() const;

  const std::string path_;
  std::mutex write_mutex_;
  kv::Reserve reserve_;
  Time next_salvage_;
  mutable std::shared_mutex connections_mutex_;
  std::unique_ptr<Connections> connections_;  // Null if a salvage has failed partway.
};

}  // namespace mendcast::node
