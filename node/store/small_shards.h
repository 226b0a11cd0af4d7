// Small shards, as records of one SQLite database. A file for each would cost several times its
// size, and two syncs of its own.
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

/// Any thread may call. Damage that is in the way of a change or a listing has all that can still
/// be read copied to a new database. The controller's audit then finds what is missing.
class SmallShards {
 public:
  /// On a full disk it takes room from `reserve`.
  static Result<std::unique_ptr<SmallShards>> open(const std::string& path, kv::Reserve reserve);
  SmallShards(std::string path, kv::Reserve reserve)
      : path_(std::move(path)), reserve_(std::move(reserve)) {}

  /// Both are durable when they succeed. A shard replaces the seat's earlier one of that write.
  Result<> add(const std::vector<const SmallShard*>& shards);
  Result<> remove(const pb::ShardList& shards);

  /// Fails as not found, or as corrupt. The rows are not verified.
  Result<SmallShard> find(const pb::SlotGeneration& slot_generation, const Id& write) const;
  /// Whatever is left of the descriptor.
  Result<Bytes> rows_of(const pb::SlotGeneration& slot_generation, const Id& write) const;
  Result<> for_each(const pb::SlotGeneration& slot_generation,
                    const std::function<void(const Id&)>& visit);
  /// Fails if what it writes would no longer be found after a restart.
  Result<> check_files() const;
  /// Makes the next reads come from the disk, and not from the page cache.
  void forget_cached() const;

 private:
  struct Connections {
    File file;  // first, as to close it would take the others' locks away
    std::unique_ptr<kv::Database> writer;
    std::unique_ptr<kv::Readers> readers;
  };

  Result<> connect();
  Result<> change(const std::function<Result<>(kv::Database&)>& apply);
  Result<> select(const char* sql, kv::Database::Values values,
                  const std::function<void(kv::Database::Row)>& visit) const;
  Result<> salvage(const Error& damage);
  Result<> shrink_log() const;

  const std::string path_;
  std::mutex changing_;
  kv::Reserve reserve_;
  Time next_salvage_;
  mutable std::shared_mutex reconnecting_;
  std::unique_ptr<Connections> connections_;  // null after a salvage that has failed halfway
};

}  // namespace mendcast::node
