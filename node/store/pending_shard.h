// Pending shards, which are still being written and are not yet visible to ordinary reads.
#pragma once

#include <atomic>

#include "node/store/shard_file.h"
#include "node/store/small_shards.h"

namespace mendcast::node {

/// One shard that is being written. Its rows stay in memory until they exceed
/// limits::small_shard_bytes, and then go to a temporary file. The destructor deletes that file,
/// unless `rename_to` or `keep` was called. Not thread-safe.
class PendingShard {
 public:
  /// The shard adds the size of its rows to the shared counter `total_bytes`, and subtracts it on
  /// destruction. The counter must outlive the shard. If `path` is already open, pass it as `file`.
  PendingShard(std::string path, std::optional<File> file, std::atomic<uint64_t>& total_bytes);
  PendingShard(const PendingShard&) = delete;
  PendingShard& operator=(const PendingShard&) = delete;
  ~PendingShard();

  Result<> append(ByteView rows);
  /// Completes the shard. Fails if the length of the appended rows does not match `descriptor`.
  Result<> finish(pb::ShardDescriptor descriptor);
  /// Writes a finished small shard to a file, which it syncs and closes.
  Result<> move_to_file();
  Result<> rename_to(const std::string& path);

  /// Prevents the destructor from deleting the file, so that the shard can resume after a restart.
  void keep(bool is_kept = true) { is_kept_ = is_kept; }
  bool is_kept() const { return is_kept_; }
  const std::string& path() const { return path_; }
  /// Reads rows back from the file. A read at offset 0 first evicts the file from the page cache,
  /// so that the rows come from the disk.
  Result<> read(uint64_t offset, ByteSpan rows) const;
  /// Truncates the file to `row_bytes` bytes of rows. Later appends continue from there.
  Result<> truncate_to(uint64_t row_bytes);

  /// Returns the shard if it is held in memory, or null if it has a file.
  const SmallShard* small() const { return has_file_ ? nullptr : &in_memory_; }
  /// Returns the file, which must be open.
  const File& file() const;
  void close() { file_.reset(); }
  /// Returns the id of the write that this shard belongs to.
  const Id& write() const { return write_; }

 private:
  Result<> begin_file();
  Result<> write_to_file(ByteView bytes);

  const std::string path_;
  std::optional<File> file_;
  /// Remains true after the file is closed.
  bool has_file_;
  bool has_header_ = false;
  std::atomic<uint64_t>& total_bytes_;
  Id write_;
  SmallShard in_memory_;
  uint64_t row_bytes_ = 0;
  uint64_t dirty_bytes_ = 0;
  bool is_kept_ = false;
};

/// Finished pending shards that are made durable together. At most limits::max_open_pending_shards
/// of them keep their files open.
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
  std::vector<PendingShard*> open_;  // The shards whose files are open, oldest first.
  bool needs_file_system_sync_ = false;
};

}  // namespace mendcast::node
