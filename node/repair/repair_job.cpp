#include "node/repair/repair_job.h"

#include <algorithm>

#include "common/base/exceptions.h"
#include "node/repair/helper_step.h"

namespace mendcast::node {
namespace {

// Streams can get this far ahead of the slowest, so that they keep the medium busy while it stalls.
constexpr uint32_t slack_blocks = 2;

}  // namespace

Result<Batch> RepairJob::check(const pb::Job& job) {
  const Code code = TRY(read_code(job.code()));
  Plan plan = TRY(read_plan(job.plan(), job.sources_size(), job.targets_size(), code.rows()));
  std::vector<Striping> stripings;
  for (const pb::Write& write : job.writes()) {
    if (write.id().size() != id_bytes || stripings.size() == limits::repair_batch_objects) {
      return fail(ErrorKind::invalid, "the job's list of writes is malformed");
    }
    stripings.push_back(TRY(read_striping(code, write.object().size(), write.packet_bytes())));
  }
  return Batch{job, code, std::move(plan), std::move(stripings),
               std::vector<uint64_t>(job.writes_size())};
}

uint64_t RepairJob::stream_bytes(int stream, size_t /*payload_bytes*/) const {
  uint64_t bytes = 0;
  for (size_t write = 0; const Striping& striping : batch_.stripings)
    bytes += striping.row_total() - striping.row_total_before(batch_.first_stripes[write++]);
  return bytes * batch_.plan.transfers[stream].matrix.rows();
}

// A step works on one stripe at a time, which can straddle blocks. A relay sends only full blocks,
// so each relay on a path has to read that much further ahead than the steps behind it.
uint32_t RepairJob::min_window(int stream, size_t block_bytes) const {
  size_t widest_row = 0;
  for (const Striping& striping : batch_.stripings)
    widest_row = std::max(widest_row, striping.packet_bytes + check_bytes);
  const size_t stripe_blocks =
      divide_up(batch_.plan.transfers[stream].matrix.rows() * widest_row, block_bytes);
  return (batch_.plan.relay_depth() + 1) * (stripe_blocks + 1) + slack_blocks;
}

Result<pb::JobPrepared> RepairJob::prepare(size_t max_datagram) {
  pb::JobPrepared prepared = TRY(StreamJob::prepare(max_datagram));
  const auto& targets = batch_.job.targets();
  target_ =
      static_cast<int>(std::ranges::find_if(targets, &pb::Job::Party::is_you) - targets.begin());
  if (target_ == targets.size() || batch_.plan.stores[target_].inputs.empty()) return prepared;
  const Code& code = batch_.code;
  new_shards_.emplace(batch_, targets[target_].slot_generation(),
                      TRY(read_matrix(targets[target_].rows(), code.rows(), code.columns())),
                      storage_);
  for (const auto& [write, stripes] : TRY(new_shards_->resume()))
    (*prepared.mutable_kept_stripes())[write] = stripes;
  return prepared;
}

Result<> RepairJob::start(const pb::JobControl& control, Time now) {
  for (const auto& [write, stripe] : control.first_stripes()) {
    if (write >= batch_.stripings.size() || stripe > batch_.stripings[write].stripes())
      return fail(ErrorKind::invalid, "the job starts at a stripe that does not exist");
    batch_.first_stripes[write] = stripe;
  }
  TRY(StreamJob::start(control, now));
  checkpoint_at_ = now + limits::checkpoint_interval;
  for (const auto& [stream, sender] : senders_) {
    const Transfer& transfer = batch_.plan.transfers[stream];
    if (transfer.inputs.empty()) {
      steps_.push_back(std::make_unique<HelperStep>(batch_, transfer, report_, *sender, storage_));
    } else {
      steps_.push_back(std::make_unique<RelayStep>(batch_, transfer, incoming(transfer.inputs),
                                                   report_, *sender));
    }
  }
  if (!new_shards_) return {};
  std::vector<Matrix> sources;
  for (const pb::Job::Party& source : batch_.job.sources())
    sources.push_back(TRY(read_matrix(source.rows(), batch_.code.rows(), batch_.code.columns())));
  const Store& store = batch_.plan.stores[target_];
  steps_.push_back(std::make_unique<NewcomerStep>(batch_, store, carried_rows(batch_.plan, sources),
                                                  incoming(store.inputs), report_, *new_shards_));
  return {};
}

std::vector<IncomingTransfer> RepairJob::incoming(const std::vector<int>& inputs) const {
  std::vector<IncomingTransfer> found;
  found.reserve(inputs.size());
  for (const int t : inputs)
    found.push_back({t, batch_.plan.transfers[t].matrix.rows(), receivers_.at(t)});
  return found;
}

Result<Time> RepairJob::turn(Time now) {
  bool busy = driver_.receive(now);
  for (const auto& step : steps_) busy = TRY(step->advance()) || busy;
  release_input();
  grow_windows(now);
  Time next = TRY(driver_.transmit(now));

  if (checkpoint_.valid() && checkpoint_.wait_for(0s) != std::future_status::timeout)
    TRY(finish_checkpoint());
  if (new_shards_ && new_shards_->is_dirty() && !checkpoint_.valid()) {
    if (now >= checkpoint_at_ || steps_.back()->finished()) {
      TRY(start_checkpoint());
      checkpoint_at_ = now + limits::checkpoint_interval;
    }
    next = std::min(next, checkpoint_at_);
  }
  // A helper's step may have stopped only because its sender had enough data before this turn.
  const auto wants_data = [&](const auto& entry) {
    return batch_.plan.transfers[entry.first].inputs.empty() && entry.second->wants_data();
  };
  if (busy || std::ranges::any_of(senders_, wants_data)) return Time();
  return checkpoint_.valid() ? std::min(next, now + 1ms) : next;
}

void RepairJob::release_input() {
  for (const auto& [t, receiver] : receivers_) {
    uint64_t offset = UINT64_MAX;
    for (const auto& step : steps_) offset = std::min(offset, step->consumed(t).value_or(offset));
    receiver->release(offset);
  }
}

Result<> RepairJob::start_checkpoint() {
  return catch_exceptions([&] {
    checkpoint_ = std::async(launch_, new_shards_->take_checkpoint());
    return Result<>();
  });
}

Result<> RepairJob::finish_checkpoint() {
  if (!checkpoint_.valid()) return {};
  for (const uint32_t position : TRY(checkpoint_.get())) report_.add_stored(position);
  return {};
}

bool RepairJob::finished() const {
  return !(new_shards_ && new_shards_->is_dirty()) && !checkpoint_.valid() &&
         std::ranges::all_of(steps_, &Step::finished) && StreamJob::finished();
}

pb::JobProgress RepairJob::progress(Time now) {
  pb::JobProgress current = StreamJob::progress(now);
  current.set_syncing(checkpoint_.valid());
  current.set_read_bytes(report_.read_bytes());
  current.set_built_bytes(report_.built_bytes());
  while (reported_shards_ < report_.stored_size())
    current.add_stored(report_.stored(reported_shards_++));
  return current;
}

pb::JobProgress RepairJob::last_report(Time now) {
  const Result<> synced = [&]() -> Result<> {
    TRY(finish_checkpoint());
    if (new_shards_ && new_shards_->is_dirty()) TRY(start_checkpoint());
    return finish_checkpoint();
  }();
  reported_shards_ = 0;
  pb::JobProgress last = StreamJob::last_report(now);
  *last.mutable_faults() = report_.faults();
  if (!synced) last.set_error(synced.error().message);
  return last;
}

}  // namespace mendcast::node
