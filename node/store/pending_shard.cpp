#include "node/store/pending_shard.h"

#include <fcntl.h>
#include <unistd.h>

namespace mendcast::node {
namespace {

constexpr size_t writeback_bytes = 4 * MiB;

}  // namespace

PendingShard::PendingShard(std::string path, std::optional<File> file,
                           std::atomic<uint64_t>& total_bytes)
    : path_(std::move(path)),
      file_(std::move(file)),
      has_file_(file_.has_value()),
      total_bytes_(total_bytes) {}

PendingShard::~PendingShard() {
  if (has_file_ && !is_kept_) unlink(path_.c_str());
  total_bytes_ -= row_bytes_;
}

const File& PendingShard::file() const {
  REQUIRE(file_.has_value());
  return *file_;
}

Result<> PendingShard::append(ByteView rows) {
  row_bytes_ += rows.size();
  total_bytes_ += rows.size();
  if (!has_file_ && row_bytes_ <= limits::small_shard_bytes) {
    in_memory_.rows.insert(in_memory_.rows.end(), rows.begin(), rows.end());
    return {};
  }
  TRY(begin_file());
  return write_to_file(rows);
}

Result<> PendingShard::begin_file() {
  if (has_header_) return {};
  if (!has_file_) file_ = TRY(File::open(path_, O_WRONLY | O_CREAT | O_EXCL));
  has_file_ = has_header_ = true;
  Bytes start = shard_header();
  start.insert(start.end(), in_memory_.rows.begin(), in_memory_.rows.end());
  in_memory_.rows = {};
  return write_to_file(start);
}

Result<> PendingShard::write_to_file(ByteView bytes) {
  TRY(check_space(file(), bytes.size()));
  TRY(file().write(bytes));
  dirty_bytes_ += bytes.size();
  if (dirty_bytes_ >= writeback_bytes) {
    file().start_writeback();
    dirty_bytes_ = 0;
  }
  return {};
}

Result<> PendingShard::read(uint64_t offset, ByteSpan rows) const {
  if (offset == 0) posix_fadvise(file().fd(), 0, 0, POSIX_FADV_DONTNEED);
  return file().read_at(shard_header_bytes + offset, rows);
}

Result<> PendingShard::truncate_to(uint64_t row_bytes) {
  TRY(begin_file());
  const auto end = static_cast<off_t>(shard_header_bytes + row_bytes);
  if (ftruncate(file().fd(), end) != 0 || lseek(file().fd(), end, SEEK_SET) != end)
    return os_error("shorten", path_);
  total_bytes_ += row_bytes_ = row_bytes;
  return {};
}

Result<> PendingShard::finish(pb::ShardDescriptor descriptor) {
  // The controller assigns the time at the commit, after a put has written its shards. Leaving the
  // time out makes a rebuilt shard identical to the original.
  descriptor.mutable_object()->clear_modified_unix_ms();
  const ShardShape shape = TRY(read_shape(descriptor));
  if (row_bytes_ != shape.total_bytes())
    return fail(ErrorKind::invalid, "a shard's length does not match its object's size");
  if (descriptor.ByteSizeLong() > max_descriptor_bytes)
    return fail(ErrorKind::invalid, "a descriptor is too large");
  write_ = descriptor.write();
  if (!has_file_) {
    in_memory_.descriptor = std::move(descriptor);
    return {};
  }
  TRY(begin_file());
  TRY(write_to_file(shard_trailer(descriptor)));
  file().start_writeback();
  return {};
}

Result<> PendingShard::move_to_file() {
  TRY(begin_file());
  TRY(write_to_file(shard_trailer(in_memory_.descriptor)));
  TRY(file().sync());
  close();
  return {};
}

Result<> PendingShard::rename_to(const std::string& path) {
  is_kept_ = rename(path_.c_str(), path.c_str()) == 0;
  if (!is_kept_) return os_error("store", path);
  return {};
}

// The kernel is only guaranteed to report a failed write to a file descriptor that was open at the
// time. So the oldest file stays open, and another file is closed without a sync only if a file
// system sync through the oldest will cover it.
Result<> PendingShardBatch::add(std::unique_ptr<PendingShard> pending_shard) {
  if (pending_shard->small() == nullptr) open_.push_back(pending_shard.get());
  pending_shards_.push_back(std::move(pending_shard));
  if (open_.size() <= limits::max_open_pending_shards) return {};
  needs_file_system_sync_ = needs_file_system_sync_ || open_[0]->file().can_sync_file_system();
  if (!needs_file_system_sync_) TRY(open_[1]->file().sync());
  open_[1]->close();
  open_.erase(open_.begin() + 1);
  return {};
}

Result<> PendingShardBatch::sync() const {
  if (needs_file_system_sync_) return open_[0]->file().sync_file_system();
  for (const PendingShard* pending_shard : open_) TRY(pending_shard->file().sync());
  return {};
}

}  // namespace mendcast::node
