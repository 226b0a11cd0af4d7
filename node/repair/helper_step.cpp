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

// A read that finds its pages missing sets off the kernel's own read-ahead, which would fetch the
// rows in between too. So all that will be read is asked for first.
void HelperStep::read_ahead() {
  const size_t end = std::min(write_ + shards_read_ahead, batch_.stripings.size());
  while (ahead_.write < end &&
         (ahead_.row_position - row_position_) * rows_read_ < bytes_read_ahead) {
    const Striping& striping = batch_.stripings[ahead_.write];
    if (ahead_.stripe == 0) {
      ahead_.shard = if_opened(storage_.read_file_as(presumed_descriptor(ahead_.write)));
      if (ahead_.shard) ahead_.shard->start_reading_ends();
    }
    if (ahead_.stripe < striping.stripes()) {
      for (const RowRun& run : runs_) {
        if (ahead_.shard) ahead_.shard->start_reading(ahead_.stripe, run);
      }
      ahead_.row_position += striping.row_bytes(ahead_.stripe++);
    }
    if (ahead_.stripe < striping.stripes()) continue;
    ++ahead_.write;
    ahead_.stripe = 0;
  }
}

pb::ShardDescriptor HelperStep::presumed_descriptor(size_t write) const {
  const pb::Write& told = batch_.job.writes(static_cast<int>(write));
  pb::ShardDescriptor presumed;
  *presumed.mutable_code() = batch_.job.code();
  *presumed.mutable_slot_generation() = batch_.job.sources(source_).slot_generation();
  *presumed.mutable_object() = told.object();
  presumed.set_write(told.id());
  presumed.set_packet_bytes(told.packet_bytes());
  presumed.set_coefficients(Matrix(batch_.code.rows(), batch_.code.columns()).bytes());
  return presumed;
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
  blame(source_);
  // Its rows may be sound all the same, and newcomers check them.
  shard_ = if_opened(storage_.read_as(presumed_descriptor(write_)));
  return {};
}

Inputs HelperStep::gather(size_t row_bytes) {
  read_ahead();
  if (shard_) {
    for (const RowRun& run : runs_)
      report_.set_read_bytes(report_.read_bytes() +
                             shard_->read_what_is_left(stripe_, run, input_));
  } else {
    std::ranges::fill(input_, 0);
  }
  Inputs rows;
  point_at_rows(rows, input_.data(), batch_.code.rows(), row_bytes);
  return rows;
}

}  // namespace mendcast::node
