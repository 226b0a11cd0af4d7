#include "node/repair/repair_steps.h"

#include <algorithm>

namespace mendcast::node {
namespace {

// Bounds the work of one call to `advance`, so that the sockets are serviced often.
constexpr int max_iterations = 16;

}  // namespace

Step::Step(const Batch& batch, const Matrix& matrix, std::vector<IncomingTransfer> incoming,
           pb::JobProgress& report)
    : batch_(batch),
      incoming_(std::move(incoming)),
      report_(report),
      input_rows_(matrix.columns()),
      output_rows_(matrix.rows()),
      map_(matrix) {}

Result<bool> Step::advance() {
  int iterations = 0;
  for (; iterations < max_iterations && !finished(); ++iterations) {
    if (!std::exchange(begun_, true)) {
      stripe_ = batch_.first_stripes[write_];
      TRY(begin_write());
    }
    if (stripe_ < batch_.stripings[write_].stripes()) {
      if (!TRY(do_stripe())) break;
      continue;
    }
    TRY(end_write());
    ++write_;
    begun_ = false;
  }
  return iterations > 0;
}

Result<bool> Step::do_stripe() {
  const size_t row_bytes = batch_.stripings[write_].row_bytes(stripe_);
  const auto has_arrived = [&](const IncomingTransfer& input) {
    return input.receiver->available() >= position_in(input) + input.rows * row_bytes;
  };
  if (!has_space() || !std::ranges::all_of(incoming_, has_arrived)) return false;

  input_.resize(input_rows_ * row_bytes);
  output_.resize(output_rows_ * row_bytes);
  Outputs outputs;
  point_at_rows(outputs, output_.data(), output_rows_, row_bytes);
  map_.apply(gather(row_bytes), outputs, row_bytes);
  TRY(deliver());
  row_position_ += row_bytes;
  ++stripe_;
  return true;
}

Inputs Step::gather(size_t row_bytes) {
  Inputs rows;
  for (const IncomingTransfer& input : incoming_) {
    for (int i = 0; i < input.rows; ++i) {
      const ByteSpan scratch = ByteSpan(input_).subspan(rows.size() * row_bytes, row_bytes);
      rows.push_back(input.receiver->view(position_in(input) + i * row_bytes, scratch).data());
    }
  }
  return rows;
}

std::optional<uint64_t> Step::consumed(int transfer) const {
  const auto input = std::ranges::find(incoming_, transfer, &IncomingTransfer::transfer);
  return input == incoming_.end() ? std::nullopt : std::optional(position_in(*input));
}

void Step::report_fault(int source) {
  pb::JobProgress::Fault& fault = *report_.add_faults();
  fault.set_write(write_);
  fault.set_source(source);
}

Result<> RelayStep::deliver() {
  sender_.write(output_);
  return {};
}

}  // namespace mendcast::node
