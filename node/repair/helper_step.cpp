#include "node/repair/helper_step.h"

#include <algorithm>

namespace mendcast::node {
namespace {

constexpr size_t shards_read_ahead = 32;
constexpr size_t bytes_read_ahead = 4 * MiB;

std::optional<ShardReader> if_opened(Result<ShardReader> shard) {
  return shard ? std::optional(*std::move(shard)) : std::nullopt;
}

}  // namespace

HelperStep::HelperStep(const Batch& batch, const Transfer& transfer, pb::JobProgress& report,
                       multicast::Sender& sender, const Storage& storage)
    : RelayStep(batch, transfer, {}, report, sender), source_(transfer.sender), storage_(storage) {
  for (const int row : used_columns(transfer.matrix)) {
    if (runs_.empty() || runs_.back().first + runs_.back().count < row) runs_.push_back({row, 0});
    ++runs_.back().count;
    ++rows_read_;
  }
}

// Prefetches exactly the rows that will be read. A read that missed the page cache would trigger
// the kernel's own read-ahead, which would also fetch the unused rows in between.
void HelperStep::read_ahead() {
  const size_t end = std::min(write_ + shards_read_ahead, batch_.stripings.size());
  while (prefetch_.write < end &&
         (prefetch_.row_position - row_position_) * rows_read_ < bytes_read_ahead) {
    const Striping& striping = batch_.stripings[prefetch_.write];
    if (prefetch_.stripe == 0) {
      prefetch_.stripe = batch_.first_stripes[prefetch_.write];
      prefetch_.shard = if_opened(storage_.read_file_as(expected_descriptor(prefetch_.write)));
      if (prefetch_.shard) prefetch_.shard->prefetch_metadata();
    }
    if (prefetch_.stripe < striping.stripes()) {
      for (const RowRun& run : runs_) {
        if (prefetch_.shard) prefetch_.shard->prefetch(prefetch_.stripe, run);
      }
      prefetch_.row_position += striping.row_bytes(prefetch_.stripe++);
    }
    if (prefetch_.stripe < striping.stripes()) continue;
    ++prefetch_.write;
    prefetch_.stripe = 0;
  }
}

pb::ShardDescriptor HelperStep::expected_descriptor(size_t write) const {
  const pb::Write& job_write = batch_.job.writes(static_cast<int>(write));
  pb::ShardDescriptor descriptor;
  *descriptor.mutable_code() = batch_.job.code();
  *descriptor.mutable_slot_generation() = batch_.job.sources(source_).slot_generation();
  *descriptor.mutable_object() = job_write.object();
  descriptor.set_write(job_write.id());
  descriptor.set_packet_bytes(job_write.packet_bytes());
  descriptor.set_coefficients(Matrix(batch_.code.rows(), batch_.code.columns()).bytes());
  return descriptor;
}

Result<> HelperStep::begin_write() {
  read_ahead();
  Result<ShardReader> shard =
      storage_.read(batch_.job.sources(source_).slot_generation(), write().id());
  if (shard && shard->shape().coefficients.rows() == batch_.code.rows() &&
      shard->shape().striping == batch_.stripings[write_]) {
    shard_ = *std::move(shard);
    return {};
  }
  report_fault(source_);
  // The shard's rows may be valid even if its descriptor is not. Sending them is safe, because the
  // newcomers verify them.
  shard_ = if_opened(storage_.read_as(expected_descriptor(write_)));
  return {};
}

Inputs HelperStep::gather(size_t row_bytes) {
  read_ahead();
  if (shard_) {
    for (const RowRun& run : runs_)
      report_.set_read_bytes(report_.read_bytes() + shard_->read_or_zero(stripe_, run, input_));
  } else {
    std::ranges::fill(input_, 0);
  }
  Inputs rows;
  point_at_rows(rows, input_.data(), batch_.code.rows(), row_bytes);
  return rows;
}

}  // namespace mendcast::node
