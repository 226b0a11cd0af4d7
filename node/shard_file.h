// One shard on disk: a header, the rows stripe by stripe, and the descriptor. The descriptor is
// last because a streamed object's size and hash are not known before its end.
#pragma once

#include "common/base/file.h"
#include "proto/convert.h"

namespace mendcast::node {

/// A shard that is being written. Its file is removed unless it is given its final name.
class Draft {
 public:
  static Result<std::unique_ptr<Draft>> create(const std::string& directory);
  explicit Draft(File file) : file_(std::move(file)) {}
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;
  ~Draft();

  Result<> append(ByteView rows);
  /// Ends the file. Fails if the rows appended are not as many as `descriptor` says.
  Result<> finish(const pb::ShardDescriptor& descriptor);
  Result<> rename_to(const std::string& path);

  /// Once finished. It may be repeated.
  Result<> sync();
  bool is_small() const;
  const File& file() const { return file_; }
  const Id& write() const { return write_; }

 private:
  Result<> put(ByteView bytes);
  Result<> flush();

  File file_;
  Id write_;
  Bytes held_;  // a small shard goes out in one write
  uint64_t row_bytes_ = 0;
  uint64_t dirty_bytes_ = 0;
  bool synced_ = false;
  bool renamed_ = false;
};

/// Makes the contents of finished drafts durable. They are in the order in which they were made.
Result<> sync_drafts(const std::vector<std::unique_ptr<Draft>>& drafts);

class ShardReader {
 public:
  /// ErrorKind::corrupt unless the file is whole in length, and is `seat`'s shard of `write`.
  static Result<ShardReader> open(const std::string& path, const pb::Seat& seat, const Id& write);

  const pb::ShardDescriptor& descriptor() const { return descriptor_; }
  const ShardShape& shape() const { return shape_; }

  /// The rows are not verified: whoever uses them does that.
  Result<> read(uint64_t stripe, Bytes& rows) const;
  /// Makes the next read come from the disk, and not from the page cache.
  void forget_cached() const;

 private:
  ShardReader(File file, pb::ShardDescriptor descriptor, ShardShape shape)
      : file_(std::move(file)), descriptor_(std::move(descriptor)), shape_(std::move(shape)) {}

  File file_;
  pb::ShardDescriptor descriptor_;
  ShardShape shape_;
};

}  // namespace mendcast::node
