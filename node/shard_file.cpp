#include "node/shard_file.h"

#include <fcntl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/limits.h"

namespace mendcast::node {
namespace {

constexpr std::string_view magic = "MENDSHRD";
constexpr uint32_t format = 1;
constexpr size_t header_bytes = 12;  // the magic and the format
constexpr size_t footer_bytes = 8;   // the descriptor's length and CRC-32C
constexpr size_t largest_descriptor_bytes = 256 * KiB;
constexpr size_t held_bytes = 32 * KiB;
constexpr size_t writeback_bytes = 4 * MiB;
// Each sync waits for the disk, so many small shards share one, though that writes others' data
// too.
constexpr size_t small_shard_bytes = 128 * KiB;
constexpr int many_small_shards = 32;

Result<> check_room(const File& file, size_t bytes) {
  struct statvfs disk{};
  if (fstatvfs(file.fd(), &disk) != 0) return os_error("examine", file.path());
  if (disk.f_bavail * disk.f_frsize >= bytes + limits::disk_reserve_bytes) return {};
  return fail(ErrorKind::no_space, "its disk is full");
}

Error damaged(const File& file, std::string_view how) {
  return fail(ErrorKind::corrupt, "the shard {} {}", file.path(), how);
}

Result<pb::ShardDescriptor> read_descriptor(const File& file, uint64_t size) {
  if (size < header_bytes + footer_bytes) return damaged(file, "is cut short");
  std::array<uint8_t, header_bytes> header{};
  TRY(file.read_at(0, header));
  if (!text_of(header).starts_with(magic)) return damaged(file, "has lost its header");
  if (const auto found = load_le<uint32_t>(&header[magic.size()]); found != format) {
    return damaged(file, fmt::format("has format {}, and this Mendcast reads {}", found, format));
  }
  std::array<uint8_t, footer_bytes> footer{};
  TRY(file.read_at(size - footer_bytes, footer));
  const auto length = load_le<uint32_t>(footer.data());
  if (length > std::min<uint64_t>(largest_descriptor_bytes, size - header_bytes - footer_bytes)) {
    return damaged(file, "has lost its descriptor");
  }
  Bytes bytes(length);
  TRY(file.read_at(size - footer_bytes - length, bytes));
  if (crc32c(bytes) != load_le<uint32_t>(&footer[4])) return damaged(file, "has a bad descriptor");
  return parse<pb::ShardDescriptor>(text_of(bytes));
}

}  // namespace

Draft::Draft(File file, std::atomic<uint64_t>& total_bytes)
    : file_(std::move(file)), total_bytes_(total_bytes), held_(magic.begin(), magic.end()) {
  held_.resize(header_bytes);
  store_le(&held_[magic.size()], format);
}

Draft::~Draft() {
  if (!is_kept_) unlink(file_.path().c_str());
  total_bytes_ -= row_bytes_;
}

Result<> Draft::append(ByteView rows) {
  row_bytes_ += rows.size();
  total_bytes_ += rows.size();
  return put(rows);
}

Result<> Draft::read(uint64_t offset, ByteSpan rows) const {
  if (offset == 0) posix_fadvise(file_.fd(), 0, 0, POSIX_FADV_DONTNEED);
  return file_.read_at(header_bytes + offset, rows);
}

Result<> Draft::continue_after(uint64_t row_bytes) {
  TRY(flush());  // the header
  const auto end = static_cast<off_t>(header_bytes + row_bytes);
  if (ftruncate(file_.fd(), end) != 0 || lseek(file_.fd(), end, SEEK_SET) != end)
    return os_error("shorten", file_.path());
  total_bytes_ += row_bytes_ = row_bytes;
  return {};
}

Result<> Draft::put(ByteView bytes) {
  if (held_.size() + bytes.size() <= held_bytes) {
    held_.insert(held_.end(), bytes.begin(), bytes.end());
    return {};
  }
  TRY(flush());
  TRY(check_room(file_, bytes.size()));
  TRY(file_.write(bytes));
  dirty_bytes_ += bytes.size();
  if (dirty_bytes_ >= writeback_bytes) {
    file_.start_writeback();
    dirty_bytes_ = 0;
  }
  return {};
}

Result<> Draft::flush() {
  if (held_.empty()) return {};
  TRY(check_room(file_, held_.size()));
  return file_.write(std::exchange(held_, {}));
}

Result<> Draft::finish(const pb::ShardDescriptor& descriptor) {
  const ShardShape shape = TRY(read_shape(descriptor));
  if (row_bytes_ != shape.coefficients.rows() * shape.striping.row_total()) {
    return fail(ErrorKind::invalid, "a shard's length does not fit its object's size");
  }
  write_ = descriptor.write();
  const std::string bytes = descriptor.SerializeAsString();
  if (bytes.size() > largest_descriptor_bytes)
    return fail(ErrorKind::invalid, "a descriptor is too large");
  std::array<uint8_t, footer_bytes> footer{};
  store_le<uint32_t>(footer.data(), bytes.size());
  store_le(&footer[4], crc32c(bytes_of(bytes)));
  TRY(put(bytes_of(bytes)));
  TRY(put(footer));
  TRY(flush());
  if (!is_small()) file_.start_writeback();
  return {};
}

bool Draft::is_small() const { return row_bytes_ < small_shard_bytes; }

Result<> Draft::sync() {
  if (!synced_) TRY(file_.sync());
  synced_ = true;
  return {};
}

Result<> sync_drafts(const std::vector<std::unique_ptr<Draft>>& drafts) {
  const File& oldest = drafts.at(0)->file();
  if (std::ranges::count_if(drafts, &Draft::is_small) >= many_small_shards &&
      oldest.can_sync_file_system())
    return oldest.sync_file_system();
  for (const auto& draft : drafts) {
    if (draft->is_small()) draft->file().start_writeback();
  }
  for (const auto& draft : drafts) TRY(draft->sync());
  return {};
}

Result<> Draft::rename_to(const std::string& path) {
  is_kept_ = rename(file_.path().c_str(), path.c_str()) == 0;
  if (!is_kept_) return os_error("store", path);
  return {};
}

Result<ShardReader> ShardReader::open(const std::string& path, const pb::Seat& seat,
                                      const Id& write) {
  // Noting the time of access would cost a write for each read. Only a file's owner may forgo it.
  Result<File> opened = File::open(path, O_RDONLY | O_NOATIME);
  File file = TRY(opened ? std::move(opened) : File::open(path, O_RDONLY));
  const uint64_t size = TRY(file.size());
  pb::ShardDescriptor descriptor = TRY(read_descriptor(file, size));
  if (!same_seat(descriptor.seat(), seat) || descriptor.write() != write) {
    return damaged(file, "belongs to another write, slot or generation");
  }
  ShardShape shape = TRY(read_shape(descriptor));
  const uint64_t rows = shape.coefficients.rows() * shape.striping.row_total();
  if (size != header_bytes + rows + descriptor.ByteSizeLong() + footer_bytes) {
    return damaged(file, "has the wrong length");
  }
  return ShardReader(std::move(file), std::move(descriptor), std::move(shape));
}

Result<ShardReader> ShardReader::open_as(const std::string& path, pb::ShardDescriptor descriptor) {
  File file = TRY(File::open(path, O_RDONLY));
  ShardShape shape = TRY(read_shape(descriptor));
  return ShardReader(std::move(file), std::move(descriptor), std::move(shape));
}

size_t ShardReader::read_what_is_left(uint64_t stripe, RowRun run, Bytes& rows) const {
  rows.resize(shape_.stripe_bytes(stripe));
  const size_t row_bytes = shape_.striping.row_bytes(stripe);
  const size_t at = run.first * row_bytes;
  const ByteSpan into = ByteSpan(rows).subspan(at, run.count * row_bytes);
  if (file_.read_at(offset_of(stripe) + at, into)) return into.size();
  std::ranges::fill(into, 0);
  size_t bytes = 0;
  for (int i = 0; run.count > 1 && i < run.count; ++i)
    bytes += read_what_is_left(stripe, {run.first + i, 1}, rows);
  return bytes;
}

void ShardReader::start_reading(uint64_t stripe, RowRun run) const {
  const size_t row_bytes = shape_.striping.row_bytes(stripe);
  file_.start_reading(offset_of(stripe) + run.first * row_bytes, run.count * row_bytes);
}

void ShardReader::start_reading_ends() const {
  file_.start_reading(0, header_bytes);
  file_.start_reading(header_bytes + shape_.coefficients.rows() * shape_.striping.row_total(), 0);
}

uint64_t ShardReader::offset_of(uint64_t stripe) const {
  return header_bytes + shape_.coefficients.rows() * shape_.striping.row_offset(stripe);
}

Result<> ShardReader::read(uint64_t stripe, Bytes& rows) const {
  rows.resize(shape_.stripe_bytes(stripe));
  return file_.read_at(offset_of(stripe), rows);
}

void ShardReader::forget_cached() const { posix_fadvise(file_.fd(), 0, 0, POSIX_FADV_DONTNEED); }

}  // namespace mendcast::node
