// One shard on disk: a header, the rows stripe by stripe, and the descriptor. The descriptor is
// last because a streamed object's size and hash are not known before its end.
#pragma once

#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/model/convert.h"

namespace mendcast::node {

inline constexpr size_t shard_header_bytes = 12;  // the magic and the format
inline constexpr size_t largest_descriptor_bytes = 256 * KiB;

/// What comes before the rows, and what comes after them.
Bytes shard_header();
Bytes shard_ending(const pb::ShardDescriptor& descriptor);

/// "GROUP-SLOT-GENERATION"
std::string slot_generation_name(const pb::SlotGeneration& slot_generation);

/// Fails if so many more bytes would eat into the reserve of the disk that has `file`.
Result<> check_space(const File& file, size_t bytes);

/// Adjacent rows of a stripe.
struct RowRun {
  int first;
  int count;
};

class ShardReader {
 public:
  /// ErrorKind::corrupt unless the file is whole in length, and is `slot_generation`'s shard of
  /// `write`.
  static Result<ShardReader> open(const std::string& path,
                                  const pb::SlotGeneration& slot_generation, const Id& write);
  /// Takes the caller's word for what the file holds. It is for one that is unfinished, or damaged
  /// outside its rows.
  static Result<ShardReader> open_as(const std::string& path, pb::ShardDescriptor descriptor);
  /// For a small shard, which has been read already.
  static Result<ShardReader> of(Bytes rows, pb::ShardDescriptor descriptor);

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
  ShardReader(std::optional<File> file, pb::ShardDescriptor descriptor, ShardShape shape)
      : file_(std::move(file)), descriptor_(std::move(descriptor)), shape_(std::move(shape)) {}

  uint64_t offset_of(uint64_t stripe) const;
  Result<> read_rows(uint64_t offset, ByteSpan into) const;

  std::optional<File> file_;
  Bytes rows_;  // if there is no file
  pb::ShardDescriptor descriptor_;
  ShardShape shape_;
};

}  // namespace mendcast::node
