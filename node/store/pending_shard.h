// Shards that are being written, alone and in batches.
#pragma once

#include <atomic>

#include "node/store/shard_file.h"
#include "node/store/small_shards.h"

namespace mendcast::node {

/// It is in memory until its rows outgrow limits::small_shard_bytes. Its file
/// is removed unless it is given its final name.
class PendingShard {
 public:
  /// `total_bytes` outlives it, and counts its rows while it lives. `file` may be open already.
  PendingShard(std::string path, std::optional<File> file, std::atomic<uint64_t>& total_bytes);
  PendingShard(const PendingShard&) = delete;
  PendingShard& operator=(const PendingShard&) = delete;
  ~PendingShard();

  Result<> append(ByteView rows);
  /// Fails if the rows appended are not as many as `descriptor` says.
  Result<> finish(const pb::ShardDescriptor& descriptor);
  /// For a small one that is finished. The file is synced and closed.
  Result<> move_to_file();
  Result<> rename_to(const std::string& path);

  /// These are for a draft that outlasts the process. `read` comes from the disk, and
  /// `continue_after` cuts off all but so many bytes of rows.
  void keep() { is_kept_ = true; }
  Result<> read(uint64_t offset, ByteSpan rows) const;
  Result<> continue_after(uint64_t row_bytes);

  /// Null once it has a file.
  const SmallShard* small() const { return has_file_ ? nullptr : &held_; }
  /// While that is open.
  const File& file() const;
  void close() { file_.reset(); }
  const Id& write() const { return write_; }

 private:
  Result<> begin_file();
  Result<> put(ByteView bytes);

  const std::string path_;
  std::optional<File> file_;
  bool has_file_;
  bool has_header_ = false;
  std::atomic<uint64_t>& total_bytes_;
  Id write_;
  SmallShard held_;
  uint64_t row_bytes_ = 0;
  uint64_t dirty_bytes_ = 0;
  bool is_kept_ = false;
};

/// Finished drafts that become durable together. Only limits::open_pending_shards keep their files
/// open.
class PendingShardBatch {
 public:
  Result<> add(std::unique_ptr<PendingShard> pending_shard);
  /// Makes the contents of the files durable.
  Result<> sync() const;
  const std::vector<std::unique_ptr<PendingShard>>& pending_shards() const {
    return pending_shards_;
  }

 private:
  std::vector<std::unique_ptr<PendingShard>> pending_shards_;
  std::vector<PendingShard*> open_;  // oldest first
  bool needs_file_system_sync_ = false;
};

}  // namespace mendcast::node
