#include "node/repair/repair_steps.h"

#include <algorithm>

#include "common/base/log.h"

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
    if (!std::exchange(begun_, true)) TRY(begin_write());
    if (stripe_ < batch_.stripings[write_].stripes()) {
      if (!TRY(do_stripe())) break;
      continue;
    }
    TRY(end_write());
    ++write_;
    stripe_ = 0;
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

NewcomerStep::NewcomerStep(const Batch& batch, int target, Matrix rows, std::vector<Matrix> carried,
                           std::vector<IncomingTransfer> incoming, pb::JobProgress& report,
                           Storage& storage)
    : Step(batch, batch.plan.stores[target].matrix, std::move(incoming), report),
      rows_(std::move(rows)),
      carried_(std::move(carried)),
      storage_(storage) {
  descriptor_.set_cluster(batch.job.cluster());
  *descriptor_.mutable_code() = batch.job.code();
  *descriptor_.mutable_slot_generation() = batch.job.targets(target).slot_generation();
}

Result<> NewcomerStep::begin_write() {
  if (!bases_.contains(write().basis())) {
    const auto found = std::ranges::find(batch_.job.bases(), write().basis(), &pb::Basis::id);
    if (found == batch_.job.bases().end()) return fail(ErrorKind::invalid, "the job lacks a basis");
    const Matrix basis = TRY(read_matrix(found->matrix(), rows_.columns(), rows_.columns()));
    bases_[write().basis()] = {basis, rows_ * basis};
  }
  pending_shard_ = storage_.pending_shards().create();
  faulty_sources_.clear();
  return {};
}

Result<> NewcomerStep::deliver() {
  if (!pending_shard_) return {};
  const StripeCheck check(write().id(), stripe_, rows_.columns());
  const Matrix& coefficients = bases_[write().basis()].second;
  if (check.verify(coefficients, output_) ||
      (collect_valid_rows(check).make(coefficients, output_) &&
       check.verify(coefficients, output_)))
    return pending_shard_->append(output_);
  log::warn("stripe {} of '{}' failed its check; discarding the shard", stripe_,
            write().object().name());
  pending_shard_.reset();
  return {};
}

// Returns the valid input rows of the current stripe, and reports the sources that sent bad ones.
ValidRows NewcomerStep::collect_valid_rows(const StripeCheck& check) {
  ValidRows valid;
  const size_t row_bytes = output_.size() / rows_.rows();
  for (const IncomingTransfer& input : incoming_) {
    const Transfer& transfer = batch_.plan.transfers[input.transfer];
    const Matrix expected = carried_[input.transfer] * bases_[write().basis()].first;
    const ByteView rows =
        input.receiver->view(position_in(input), ByteSpan(input_).first(input.rows * row_bytes));
    if (!valid.add(check, expected, rows) && transfer.inputs.empty() &&
        faulty_sources_.insert(transfer.sender).second)
      report_fault(transfer.sender);
  }
  return valid;
}

Result<> NewcomerStep::end_write() {
  if (!pending_shard_) return {};
  descriptor_.set_write(write().id());
  descriptor_.set_packet_bytes(write().packet_bytes());
  *descriptor_.mutable_object() = write().object();
  descriptor_.set_coefficients(bases_[write().basis()].second.bytes());
  TRY(pending_shard_->finish(descriptor_));
  pending_positions_.push_back(write_);
  return pending_shards_.add(std::move(pending_shard_));
}

Result<std::vector<uint32_t>> NewcomerStep::publish() {
  TRY(storage_.publish(descriptor_.slot_generation(), pending_shards_));
  return pending_positions_;
}

}  // namespace mendcast::node
