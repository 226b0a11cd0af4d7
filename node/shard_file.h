// One shard on disk: a header, the rows stripe by stripe, and the descriptor. The descriptor is
// last because a streamed object's size and hash are not known before its end.
#pragma once

#include <atomic>

#include "common/base/file.h"
#include "proto/convert.h"

namespace mendcast::node {

/// A shard that is being written. Its file is removed unless it is given its final name.
class Draft {
 public:
  /// `total_bytes` outlives it, and counts its rows while it lives.
  Draft(File file, std::atomic<uint64_t>& total_bytes);
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;
  ~Draft();

  Result<> append(ByteView rows);
  /// Writes what `append` has held back.
  Result<> flush();
  /// Ends the file. Fails if the rows appended are not as many as `descriptor` says.
  Result<> finish(const pb::ShardDescriptor& descriptor);
  Result<> rename_to(const std::string& path);

  /// These are for a draft that outlasts the process. `read` comes from the disk, and
  /// `continue_after` cuts off all but so many bytes of rows.
  void keep() { is_kept_ = true; }
  Result<> read(uint64_t offset, ByteSpan rows) const;
  Result<> continue_after(uint64_t row_bytes);

  /// Once finished. It may be repeated.
  Result<> sync();
  bool is_small() const;
  const File& file() const { return file_; }
  const Id& write() const { return write_; }

 private:
  Result<> put(ByteView bytes);

  File file_;
  std::atomic<uint64_t>& total_bytes_;
  Id write_;
  Bytes held_;  // a small shard goes out in one write
  uint64_t row_bytes_ = 0;
  uint64_t dirty_bytes_ = 0;
  bool synced_ = false;
  bool is_kept_ = false;
};

/// Makes the contents of finished drafts durable. They are in the order in which they were made.
Result<> sync_drafts(const std::vector<std::unique_ptr<Draft>>& drafts);

/// Adjacent rows of a stripe.
struct RowRun {
  int first;
  int count;
};

class ShardReader {
 public:
  /// ErrorKind::corrupt unless the file is whole in length, and is `seat`'s shard of `write`.
  static Result<ShardReader> open(const std::string& path, const pb::Seat& seat, const Id& write);
  /// Takes the caller's word for what the file holds. It is for one that is unfinished, or damaged
  /// outside its rows.
  static Result<ShardReader> open_as(const std::string& path, pb::ShardDescriptor descriptor);

  const pb::ShardDescriptor& descriptor() const { return descriptor_; }
  const ShardShape& shape() const { return shape_; }

  /// The rows are not verified: whoever uses them does that.
  Result<> read(uint64_t stripe, Bytes& rows) const;
  /// Puts `run` in its place among the stripe's `rows`, with zeros for each row that cannot be
  /// read. Gives the bytes that could.
  size_t read_what_is_left(uint64_t stripe, RowRun run, Bytes& rows) const;
  /// These ask the disk for what will soon be read, and do not wait. The ends are what `open`
  /// reads.
  void start_reading(uint64_t stripe, RowRun run) const;
  void start_reading_ends() const;
  /// Makes the next read come from the disk, and not from the page cache.
  void forget_cached() const;

 private:
  ShardReader(File file, pb::ShardDescriptor descriptor, ShardShape shape)
      : file_(std::move(file)), descriptor_(std::move(descriptor)), shape_(std::move(shape)) {}

  uint64_t offset_of(uint64_t stripe) const;

  File file_;
  pb::ShardDescriptor descriptor_;
  ShardShape shape_;
};

}  // namespace mendcast::node
