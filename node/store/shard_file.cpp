#include "node/store/shard_file.h"

#include <fcntl.h>
#include <sys/statvfs.h>

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/limits.h"

namespace mendcast::node {
namespace {

constexpr std::string_view magic = "MENDSHRD";
constexpr uint32_t format = 1;
constexpr size_t footer_bytes = 8;  // The descriptor's length and CRC-32C.

Error damaged(const File& file, std::string_view how) {
  return fail(ErrorKind::corrupt, "the shard {} {}", file.path(), how);
}

Result<pb::ShardDescriptor> read_descriptor(const File& file, uint64_t size) {
  if (size < shard_header_bytes + footer_bytes) return damaged(file, "is truncated");
  std::array<uint8_t, shard_header_bytes> header{};
  TRY(file.read_at(0, header));
  if (!text_of(header).starts_with(magic)) return damaged(file, "has no valid header");
  if (const auto found = load_le<uint32_t>(&header[magic.size()]); found != format) {
    return damaged(file, fmt::format("has format {}, and this Mendcast reads {}", found, format));
  }
  std::array<uint8_t, footer_bytes> footer{};
  TRY(file.read_at(size - footer_bytes, footer));
  const auto length = load_le<uint32_t>(footer.data());
  if (length > std::min<uint64_t>(max_descriptor_bytes, size - shard_header_bytes - footer_bytes)) {
    return damaged(file, "has an invalid descriptor length");
  }
  Bytes bytes(length);
  TRY(file.read_at(size - footer_bytes - length, bytes));
  if (crc32c(bytes) != load_le<uint32_t>(&footer[4])) return damaged(file, "has a bad descriptor");
  return parse<pb::ShardDescriptor>(text_of(bytes));
}

}  // namespace

Bytes shard_header() {
  Bytes header(magic.begin(), magic.end());
  header.resize(shard_header_bytes);
  store_le(&header[magic.size()], format);
  return header;
}

Bytes shard_trailer(const pb::ShardDescriptor& descriptor) {
  const std::string bytes = descriptor.SerializeAsString();
  Bytes ending(bytes.begin(), bytes.end());
  ending.resize(bytes.size() + footer_bytes);
  store_le<uint32_t>(&ending[bytes.size()], bytes.size());
  store_le(&ending[bytes.size() + 4], crc32c(bytes_of(bytes)));
  return ending;
}

std::string slot_generation_name(const pb::SlotGeneration& slot_generation) {
  return fmt::format("{}-{}-{}", slot_generation.group(), slot_generation.slot(),
                     slot_generation.generation());
}

Result<> check_space(const File& file, size_t bytes) {
  struct statvfs disk{};
  if (fstatvfs(file.fd(), &disk) != 0) return os_error("examine", file.path());
  if (disk.f_bavail * disk.f_frsize >= bytes + limits::disk_reserve_bytes) return {};
  return fail(ErrorKind::no_space, "its disk is full");
}

Result<ShardReader> ShardReader::open(const std::string& path,
                                      const pb::SlotGeneration& slot_generation, const Id& write) {
  // Updating the access time would cost a write for each read. Only the file's owner may use
  // O_NOATIME, so fall back on a plain open.
  Result<File> opened = File::open(path, O_RDONLY | O_NOATIME);
  File file = TRY(opened ? std::move(opened) : File::open(path, O_RDONLY));
  const uint64_t size = TRY(file.size());
  pb::ShardDescriptor descriptor = TRY(read_descriptor(file, size));
  if (!same_slot_generation(descriptor.slot_generation(), slot_generation) ||
      descriptor.write() != write) {
    return damaged(file, "belongs to another write, slot or generation");
  }
  ShardShape shape = TRY(read_shape(descriptor));
  if (size != shard_header_bytes + shape.total_bytes() + descriptor.ByteSizeLong() + footer_bytes) {
    return damaged(file, "has the wrong length");
  }
  return ShardReader(std::move(file), std::move(descriptor), std::move(shape));
}

Result<ShardReader> ShardReader::open_as(const std::string& path, pb::ShardDescriptor descriptor) {
  File file = TRY(File::open(path, O_RDONLY));
  ShardShape shape = TRY(read_shape(descriptor));
  return ShardReader(std::move(file), std::move(descriptor), std::move(shape));
}

Result<ShardReader> ShardReader::of(Bytes rows, pb::ShardDescriptor descriptor) {
  ShardShape shape = TRY(read_shape(descriptor));
  ShardReader reader(std::nullopt, std::move(descriptor), std::move(shape));
  reader.rows_ = std::move(rows);
  return reader;
}

Result<> ShardReader::read_rows(uint64_t offset, ByteSpan into) const {
  if (file_) return file_->read_at(shard_header_bytes + offset, into);
  if (offset + into.size() > rows_.size()) return fail(ErrorKind::corrupt, "a shard is truncated");
  std::ranges::copy(ByteView(rows_).subspan(offset, into.size()), into.begin());
  return {};
}

size_t ShardReader::read_or_zero(uint64_t stripe, RowRun run, Bytes& rows) const {
  rows.resize(shape_.stripe_bytes(stripe));
  const size_t row_bytes = shape_.striping.row_bytes(stripe);
  const size_t at = run.first * row_bytes;
  const ByteSpan into = ByteSpan(rows).subspan(at, run.count * row_bytes);
  if (read_rows(offset_of(stripe) + at, into)) return into.size();
  std::ranges::fill(into, 0);
  size_t bytes = 0;
  for (int i = 0; run.count > 1 && i < run.count; ++i)
    bytes += read_or_zero(stripe, {run.first + i, 1}, rows);
  return bytes;
}

void ShardReader::prefetch(uint64_t stripe, RowRun run) const {
  const size_t row_bytes = shape_.striping.row_bytes(stripe);
  if (file_)
    file_->start_reading(shard_header_bytes + offset_of(stripe) + run.first * row_bytes,
                         run.count * row_bytes);
}

void ShardReader::prefetch_metadata() const {
  if (!file_) return;
  file_->start_reading(0, shard_header_bytes);
  file_->start_reading(shard_header_bytes + shape_.total_bytes(), 0);
}

uint64_t ShardReader::offset_of(uint64_t stripe) const {
  return shape_.coefficients.rows() * shape_.striping.row_offset(stripe);
}

Result<> ShardReader::read(uint64_t stripe, Bytes& rows) const {
  rows.resize(shape_.stripe_bytes(stripe));
  return read_rows(offset_of(stripe), rows);
}

void ShardReader::drop_page_cache() const {
  if (file_) posix_fadvise(file_->fd(), 0, 0, POSIX_FADV_DONTNEED);
}

}  // namespace mendcast::node
