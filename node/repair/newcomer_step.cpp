#include "node/repair/newcomer_step.h"

#include <fcntl.h>

#include <algorithm>

#include "common/base/log.h"

namespace mendcast::node {

NewShards::~NewShards() {
  for (auto& [write, partial] : unfinished_) {
    const Result<bool> is_deleted = storage_.ledger().is_deleted(
        slot_generation_.group(), batch_.job.writes(static_cast<int>(write)).id());
    if (is_deleted && !*is_deleted)
      storage_.pending_shards().partial_shards().give_back(std::move(partial));
  }
}

Result<std::map<uint32_t, uint64_t>> NewShards::resume() {
  std::map<uint32_t, uint64_t> stripes;
  for (uint32_t write = 0; const pb::Write& job_write : batch_.job.writes()) {
    if (storage_.pending_shards().partial_shards().has(slot_generation_, job_write.id()))
      stripes[write] = TRY(open(write));
    ++write;
  }
  return stripes;
}

Result<const NewShards::Coding*> NewShards::coding_of(uint32_t write) {
  const uint64_t id = batch_.job.writes(static_cast<int>(write)).basis();
  if (!codings_.contains(id)) {
    const auto found = std::ranges::find(batch_.job.bases(), id, &pb::Basis::id);
    if (found == batch_.job.bases().end()) return fail(ErrorKind::invalid, "the job lacks a basis");
    const Matrix basis = TRY(read_matrix(found->matrix(), rows_.columns(), rows_.columns()));
    codings_[id] = {basis, rows_ * basis};
  }
  return &codings_[id];
}

Result<pb::ShardDescriptor> NewShards::descriptor_of(uint32_t write) {
  const pb::Write& job_write = batch_.job.writes(static_cast<int>(write));
  pb::ShardDescriptor descriptor;
  descriptor.set_cluster(batch_.job.cluster());
  *descriptor.mutable_code() = batch_.job.code();
  *descriptor.mutable_slot_generation() = slot_generation_;
  descriptor.set_write(job_write.id());
  descriptor.set_packet_bytes(job_write.packet_bytes());
  *descriptor.mutable_object() = job_write.object();
  descriptor.set_coefficients(TRY(coding_of(write))->coefficients.bytes());
  return descriptor;
}

Result<uint64_t> NewShards::open(uint32_t write) {
  if (!unfinished_.contains(write)) {
    PartialShard partial =
        TRY(storage_.pending_shards().partial_shards().take(TRY(descriptor_of(write))));
    unfinished_[write] = std::move(partial);
  }
  return unfinished_[write].stripes;
}

Result<> NewShards::append(uint32_t write, ByteView rows) {
  PartialShard& partial = unfinished_.at(write);
  TRY(partial.shard->append(rows));
  ++partial.stripes;
  is_dirty_ = true;
  return {};
}

Result<> NewShards::finish(uint32_t write) {
  TRY(unfinished_.at(write).shard->finish(TRY(descriptor_of(write))));
  TRY(finished_.add(std::move(unfinished_.extract(write).mapped().shard)));
  finished_writes_.push_back(write);
  is_dirty_ = true;
  return {};
}

// An unfinished shard is synced through a descriptor of its own, because the job goes on writing
// it. An error there is ignored: the job's descriptor reports it too, when the shard is published.
NewShards::Checkpoint NewShards::take_checkpoint() {
  is_dirty_ = false;
  std::vector<std::string> paths;
  paths.reserve(unfinished_.size());
  for (const auto& [write, partial] : unfinished_) paths.push_back(partial.shard->path());
  return [this, paths, finished = std::make_shared<PendingShardBatch>(std::exchange(finished_, {})),
          writes = std::exchange(finished_writes_, {})]() -> Result<std::vector<uint32_t>> {
    TRY(storage_.publish(slot_generation_, *finished));
    for (const std::string& path : paths) {
      if (const Result<File> file = File::open(path, O_WRONLY)) best_effort(file->sync());
    }
    return writes;
  };
}

Result<> NewcomerStep::begin_write() {
  coding_ = TRY(shards_.coding_of(write_));
  stored_stripes_ = TRY(shards_.open(write_));
  faulty_sources_.clear();
  if (stripe_ <= stored_stripes_) return {};
  return fail(ErrorKind::invalid, "the job starts after the last stripe that this node has");
}

// The job may start before the end of this node's shard, if another target has less. After a bad
// stripe it runs ahead of the shard.
Result<> NewcomerStep::deliver() {
  report_.set_built_bytes(report_.built_bytes() + batch_.stripings[write_].data_bytes(stripe_));
  if (stripe_ != stored_stripes_) return {};
  const Matrix& coefficients = coding_->coefficients;
  const StripeCheck check(write().id(), stripe_, coefficients.columns());
  if (check.verify(coefficients, output_) ||
      (collect_valid_rows(check).make(coefficients, output_) &&
       check.verify(coefficients, output_))) {
    ++stored_stripes_;
    return shards_.append(write_, output_);
  }
  log::warn("stripe {} of '{}' failed its check; skipping the rest of the shard", stripe_,
            write().object().name());
  return {};
}

// Returns the valid input rows of the current stripe, and reports the sources that sent bad ones.
// Rows that were only passed on are traced back to their source. Rows that another target has
// combined are not, because that target can tell which of its own inputs were bad.
ValidRows NewcomerStep::collect_valid_rows(const StripeCheck& check) {
  ValidRows valid;
  const size_t row_bytes = batch_.stripings[write_].row_bytes(stripe_);
  std::set<int> suspects;  // transfers
  for (const IncomingTransfer& input : incoming_) {
    const ByteView rows =
        input.receiver->view(position_in(input), ByteSpan(input_).first(input.rows * row_bytes));
    if (!valid.add(check, carried_[input.transfer] * coding_->basis, rows))
      suspects.insert(input.transfer);
  }
  while (!suspects.empty()) {
    const Transfer& transfer = batch_.plan.transfers[suspects.extract(--suspects.end()).value()];
    if (transfer.inputs.size() == 1) suspects.insert(transfer.inputs[0]);
    if (transfer.inputs.empty() && faulty_sources_.insert(transfer.sender).second)
      report_fault(transfer.sender);
  }
  return valid;
}

Result<> NewcomerStep::end_write() {
  return stored_stripes_ == batch_.stripings[write_].stripes() ? shards_.finish(write_)
                                                               : Result<>();
}

}  // namespace mendcast::node
