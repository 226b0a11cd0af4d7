#include "node/repair/repair_job.h"

#include <algorithm>

#include "common/base/exceptions.h"
#include "node/repair/helper_step.h"

namespace mendcast::node {
namespace {

// Returns this node's index among the job's targets, or std::nullopt if it is not a target.
std::optional<int> target_index_of_self(const pb::Job& job) {
  const auto self = std::ranges::find_if(job.targets(), &pb::Job::Party::is_you);
  return self == job.targets().end() ? std::nullopt
                                     : std::optional<int>(self - job.targets().begin());
}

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
  return Batch{job, code, std::move(plan), std::move(stripings)};
}

uint64_t RepairJob::stream_bytes(int stream, size_t /*payload_bytes*/) const {
  uint64_t bytes = 0;
  for (const Striping& striping : batch_.stripings)
    bytes += batch_.plan.transfers[stream].matrix.rows() * striping.row_total();
  return bytes;
}

// The steps work on one stripe at a time.
size_t RepairJob::unit_bytes(int stream) const {
  size_t widest_row = 0;
  for (const Striping& striping : batch_.stripings)
    widest_row = std::max(widest_row, striping.packet_bytes + check_bytes);
  return batch_.plan.transfers[stream].matrix.rows() * widest_row;
}

Result<> RepairJob::start(const pb::JobControl& control) {
  TRY(StreamJob::start(control));
  for (const auto& [stream, sender] : senders_) {
    const Transfer& transfer = batch_.plan.transfers[stream];
    if (transfer.inputs.empty()) {
      steps_.push_back(std::make_unique<HelperStep>(batch_, transfer, report_, *sender, storage_));
    } else {
      steps_.push_back(std::make_unique<RelayStep>(batch_, transfer, incoming(transfer.inputs),
                                                   report_, *sender));
    }
  }
  if (const auto target = target_index_of_self(batch_.job)) return open_newcomer(*target);
  return {};
}

Result<> RepairJob::open_newcomer(int target) {
  const Code& code = batch_.code;
  std::vector<Matrix> sources;
  for (const pb::Job::Party& source : batch_.job.sources()) {
    sources.push_back(TRY(read_matrix(source.rows(), code.rows(), code.columns())));
  }
  Matrix rows = TRY(read_matrix(batch_.job.targets(target).rows(), code.rows(), code.columns()));
  auto step = std::make_unique<NewcomerStep>(
      batch_, target, std::move(rows), carried_rows(batch_.plan, sources),
      incoming(batch_.plan.stores[target].inputs), report_, storage_);
  unsynced_ = step.get();
  steps_.push_back(std::move(step));
  return {};
}

std::vector<IncomingTransfer> RepairJob::incoming(const std::vector<int>& inputs) const {
  std::vector<IncomingTransfer> found;
  found.reserve(inputs.size());
  for (const int t : inputs)
    found.push_back({t, batch_.plan.transfers[t].matrix.rows(), receivers_.at(t)});
  return found;
}

Result<Time> RepairJob::turn() {
  bool busy = driver_.receive();
  for (const auto& step : steps_) busy = TRY(step->advance()) || busy;
  release_input();
  if (unsynced_ != nullptr && unsynced_->finished()) {
    sync_ = TRY(start_async([step = unsynced_] { return step->publish(); }));
    unsynced_ = nullptr;
  }
  if (sync_.valid() && sync_.wait_for(0s) == std::future_status::ready) TRY(collect_sync());

  const Time next = TRY(driver_.transmit());
  const auto wants_data = [](const auto& entry) { return entry.second->wants_data(); };
  if (busy || (receivers_.empty() && std::ranges::any_of(senders_, wants_data))) return Time();
  return sync_.valid() ? std::min(next, Clock::now() + 1ms) : next;
}

void RepairJob::release_input() {
  for (const auto& [t, receiver] : receivers_) {
    uint64_t offset = UINT64_MAX;
    for (const auto& step : steps_) offset = std::min(offset, step->consumed(t).value_or(offset));
    receiver->release(offset);
  }
}

Result<> RepairJob::collect_sync() {
  for (const uint32_t position : TRY(sync_.get())) report_.add_stored(position);
  return {};
}

bool RepairJob::finished() const {
  return unsynced_ == nullptr && !sync_.valid() && std::ranges::all_of(steps_, &Step::finished) &&
         StreamJob::finished();
}

pb::JobProgress RepairJob::progress() const {
  pb::JobProgress current = StreamJob::progress();
  current.set_syncing(sync_.valid());
  current.set_read_bytes(report_.read_bytes());
  return current;
}

pb::JobProgress RepairJob::last_report() {
  if (sync_.valid()) {
    if (const Result<> synced = collect_sync(); !synced) report_.set_error(synced.error().message);
  }
  pb::JobProgress last = StreamJob::last_report();
  last.MergeFrom(report_);
  return last;
}

}  // namespace mendcast::node
