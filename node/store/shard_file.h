// The shard file format: a header, the rows stripe by stripe, and the descriptor. The descriptor
// comes last because a streamed object's size and hash are not known until its end.
#pragma once

#include "common/base/file.h"
#include "common/base/limits.h"
#include "common/model/convert.h"

namespace mendcast::node {

inline constexpr size_t shard_header_bytes = 12;  // The magic string and the format version.
inline constexpr size_t max_descriptor_bytes = 256 * KiB;

/// Returns the bytes that precede the rows in a shard file.
Bytes shard_header();
/// Returns the bytes that follow the rows: the descriptor, its length and its CRC.
Bytes shard_trailer(const pb::ShardDescriptor& descriptor);

/// Returns "GROUP-SLOT-GENERATION", which names the slot generation's directory and database
/// records.
std::string slot_generation_name(const pb::SlotGeneration& slot_generation);

/// Fails if writing `bytes` more would use the reserved space of the disk that holds `file`.
Result<> check_space(const File& file, size_t bytes);

/// Reads the rows of one shard, from a file or from memory.
class ShardReader {
 public:
  /// Opens a shard file. Fails with ErrorKind::corrupt unless the file has the right length and is
  /// the shard of `write` for `slot_generation`.
  static Result<ShardReader> open(const std::string& path,
                                  const pb::SlotGeneration& slot_generation, const Id& write);
  /// Opens a shard file, trusting `descriptor` instead of reading the stored one. Use it for a
  /// pending shard, or for a file whose header or descriptor is damaged.
  static Result<ShardReader> open_as(const std::string& path, pb::ShardDescriptor descriptor);
  /// Wraps a small shard that is already in memory.
  static Result<ShardReader> of(Bytes rows, pb::ShardDescriptor descriptor);

  const pb::ShardDescriptor& descriptor() const { return descriptor_; }
  const ShardShape& shape() const { return shape_; }

  /// Reads all rows of a stripe. The caller is responsible for verifying them.
  Result<> read(uint64_t stripe, Bytes& rows) const;
  /// Reads the rows of `run` into their positions in `rows`, which is sized for the whole stripe.
  /// Unreadable rows are filled with zeros. Returns the number of bytes that were read
  /// successfully.
  size_t read_or_zero(uint64_t stripe, RowRun run, Bytes& rows) const;
  /// Starts loading the rows of `run` into the page cache, without waiting.
  void prefetch(uint64_t stripe, RowRun run) const;
  /// Starts loading the header and the descriptor, which `open` reads, without waiting.
  void prefetch_metadata() const;
  /// Evicts the file from the page cache, so that the next read comes from the disk.
  void drop_page_cache() const;

 private:
  ShardReader(std::optional<File> file, pb::ShardDescriptor descriptor, ShardShape shape)
      : file_(std::move(file)), descriptor_(std::move(descriptor)), shape_(std::move(shape)) {}

  uint64_t offset_of(uint64_t stripe) const;
  Result<> read_rows(uint64_t offset, ByteSpan into) const;

  std::optional<File> file_;
  Bytes rows_;  // Used only if there is no file.
  pb::ShardDescriptor descriptor_;
  ShardShape shape_;
};

}  // namespace mendcast::node
