#include "node/repair/repair_job.h"

#include <algorithm>

#include "node/repair/helper_step.h"

namespace mendcast::node {
namespace {

constexpr uint32_t usual_window_blocks = 24;
// What each stream must still have, for datagrams to be larger than usual.
constexpr uint32_t ample_blocks = 6;
constexpr uint32_t ample_credit = 32;

std::optional<int> own_target(const pb::Job& job) {
  const auto own = std::ranges::find_if(job.targets(), &pb::Job::Party::is_you);
  return own == job.targets().end() ? std::nullopt
                                    : std::optional<int>(own - job.targets().begin());
}

const pb::Job::Party& sender_of(const Batch& batch, const Transfer& transfer) {
  return transfer.inputs.empty() ? batch.job.sources(transfer.sender)
                                 : batch.job.targets(transfer.sender);
}

// This node's place among the transfer's receivers, if it is one.
std::optional<int> receiver_number(const Batch& batch, const Transfer& transfer) {
  const auto place = std::ranges::find(transfer.receivers, own_target(batch.job).value_or(-1));
  return place == transfer.receivers.end() ? std::nullopt
                                           : std::optional<int>(place - transfer.receivers.begin());
}

}  // namespace

Result<Batch> RepairJob::check(const pb::Job& job) {
  const Code code = TRY(read_code(job.code()));
  Plan plan = TRY(read_plan(job.plan(), job.sources_size(), job.targets_size(), code.rows()));
  std::vector<Striping> stripings;
  for (const pb::Write& write : job.writes()) {
    if (write.id().size() != id_bytes || stripings.size() == limits::batch_objects) {
      return fail(ErrorKind::invalid, "the job's list of writes is malformed");
    }
    stripings.push_back(TRY(read_striping(code, write.object().size(), write.packet_bytes())));
  }
  return Batch{job, code, std::move(plan), std::move(stripings)};
}

Result<Address> RepairJob::own_address(const pb::Job& job) {
  for (const auto* parties : {&job.sources(), &job.targets()}) {
    for (const pb::Job::Party& party : *parties) {
      if (party.is_you()) return resolve(party.address());
    }
  }
  return fail(ErrorKind::invalid, "the job has no part for this node");
}

bool RepairJob::hears_multicast(const Batch& batch) {
  return std::ranges::any_of(batch.plan.transfers, [&](const Transfer& transfer) {
    return transfer.receivers.size() > 1 && receiver_number(batch, transfer);
  });
}

size_t RepairJob::narrowest_mtu(uint32_t own_ip) const {
  size_t mtu = interface_of(own_ip).mtu;
  for (const auto* parties : {&batch_.job.sources(), &batch_.job.targets()}) {
    for (const pb::Job::Party& party : *parties) {
      if (const Result<Address> peer = resolve(party.address()))
        mtu = std::min(mtu, route_mtu(own_ip, *peer).value_or(mtu));
    }
  }
  return std::max(mtu, multicast::smallest_datagram_bytes + multicast::ip_and_udp_bytes);
}

pb::Prepared RepairJob::prepare(uint32_t own_ip) {
  pb::Prepared prepared;
  for (int t = 0; t < std::ssize(batch_.plan.transfers); ++t) {
    if (!sender_of(batch_, batch_.plan.transfers[t]).is_you()) continue;
    const multicast::Channel& channel = channels_[t] = multicast::Channel::make();
    pb::Channel& out = *prepared.add_channels();
    out.set_transfer(t);
    out.set_id(channel.id);
    out.set_key(channel.key);
  }
  size_t datagram_bytes = std::min(narrowest_mtu(own_ip) - multicast::ip_and_udp_bytes,
                                   multicast::largest_datagram_bytes);
  while (datagram_bytes > multicast::default_datagram_bytes && !batch_.job.full_size() &&
         !suits(datagram_bytes))
    datagram_bytes = std::max(datagram_bytes / 2, multicast::default_datagram_bytes);
  prepared.set_datagram_bytes(datagram_bytes);
  prepared.set_times_bursts(true);
  return prepared;
}

uint32_t RepairJob::streams_heard() const {
  return std::ranges::count_if(batch_.plan.transfers, [&](const Transfer& transfer) {
    return receiver_number(batch_, transfer).has_value();
  });
}

// Large datagrams cost less for each byte, but need long streams, memory and a roomy socket.
bool RepairJob::suits(size_t datagram_bytes) const {
  const size_t streams = streams_heard() + channels_.size();
  return socket_.capacity(datagram_bytes) >= streams_heard() * ample_credit &&
         std::ranges::all_of(batch_.plan.transfers, [&](const Transfer& transfer) {
           const multicast::StreamShape shape = shape_of(transfer, datagram_bytes);
           return shape.blocks() >= ample_blocks &&
                  shape.full_block_bytes() * ample_blocks * streams <= limits::job_window_bytes;
         });
}

Result<> RepairJob::start(const pb::JobControl& control) {
  if (control.datagram_bytes() < multicast::smallest_datagram_bytes ||
      control.datagram_bytes() > multicast::largest_datagram_bytes) {
    return fail(ErrorKind::invalid, "datagrams of {} bytes cannot be used",
                control.datagram_bytes());
  }
  burst_bytes_ = std::min<size_t>(control.burst_bytes(), limits::max_burst_bytes);
  TRY(open_receivers(control));
  TRY(open_senders(control.datagram_bytes()));
  set_rate(control.bytes_per_second());
  if (const auto target = own_target(batch_.job)) return open_newcomer(*target);
  return {};
}

multicast::StreamShape RepairJob::shape_of(const Transfer& transfer, size_t datagram_bytes) const {
  const size_t payload_bytes = datagram_bytes - multicast::overhead_bytes;
  if (batch_.stripings.empty()) return {std::max(payload_bytes, burst_bytes_), payload_bytes};
  uint64_t bytes = 0;
  for (const Striping& striping : batch_.stripings)
    bytes += transfer.matrix.rows() * striping.row_total();
  return {bytes, payload_bytes};
}

Result<> RepairJob::open_receivers(const pb::JobControl& control) {
  const uint32_t streams = streams_heard();
  size_t widest_row = 0;
  for (const Striping& striping : batch_.stripings)
    widest_row = std::max(widest_row, striping.packet_bytes + check_bytes);

  for (int t = 0; t < std::ssize(batch_.plan.transfers); ++t) {
    const Transfer& transfer = batch_.plan.transfers[t];
    const std::optional<int> number = receiver_number(batch_, transfer);
    if (!number) continue;
    const auto channel = std::ranges::find(control.channels(), uint32_t(t), &pb::Channel::transfer);
    const multicast::StreamShape shape = shape_of(transfer, control.datagram_bytes());
    // Room for two stripes and some: a relay must run a block ahead of what is being stored.
    const uint32_t needed =
        2 * divide_up(transfer.matrix.rows() * widest_row, shape.full_block_bytes()) + 4;
    if (channel == control.channels().end() || channel->key().size() != multicast::key_bytes ||
        needed > multicast::max_open_blocks) {
      return fail(ErrorKind::invalid, "transfer {} of the job cannot be received", t);
    }
    const uint32_t affordable = limits::job_window_bytes / streams / shape.full_block_bytes();
    multicast::Receiver receiver(
        shape, std::max(needed, std::min(affordable, usual_window_blocks)),
        std::max(socket_.capacity(control.datagram_bytes()) / streams, 2U));
    const Address sender = TRY(resolve(sender_of(batch_, transfer).address()));
    receivers_[t] = &driver_.add_receiver({channel->id(), channel->key()}, std::move(receiver),
                                          *number, sender);
  }
  return {};
}

Result<> RepairJob::open_senders(size_t datagram_bytes) {
  for (const auto& [t, channel] : channels_) {
    const Transfer& transfer = batch_.plan.transfers[t];
    const auto receivers = static_cast<int>(transfer.receivers.size());
    const Address to =
        TRY(resolve(receivers > 1 ? batch_.job.multicast()
                                  : batch_.job.targets(transfer.receivers[0]).address()));
    const multicast::StreamShape shape = shape_of(transfer, datagram_bytes);
    multicast::Sender& sender = driver_.add_sender(channel, shape, receivers, to);
    senders_[t] = &sender;
    if (batch_.stripings.empty()) {
      sender.write(Bytes(shape.bytes));
    } else if (transfer.inputs.empty()) {
      steps_.push_back(std::make_unique<HelperStep>(batch_, transfer, report_, sender, storage_));
    } else {
      steps_.push_back(std::make_unique<RelayStep>(batch_, transfer, incoming(transfer.inputs),
                                                   report_, sender));
    }
  }
  return {};
}

Result<> RepairJob::open_newcomer(int target) {
  if (batch_.stripings.empty()) return {};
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

void RepairJob::set_rate(uint64_t plan_bytes_per_second) {
  for (const auto& [t, sender] : senders_) {
    sender->set_rate(divide_up<uint64_t>(
        plan_bytes_per_second * batch_.plan.transfers[t].matrix.rows(), batch_.plan.rows_sent()));
  }
}

Result<Time> RepairJob::turn() {
  bool busy = driver_.receive();
  for (const auto& step : steps_) busy = TRY(step->advance()) || busy;
  release_input();
  if (unsynced_ != nullptr && unsynced_->finished()) {
    sync_ =
        std::async(std::launch::async, &NewcomerStep::publish, std::exchange(unsynced_, nullptr));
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
  const auto is_finished = [](const auto& entry) { return entry.second->finished(); };
  return unsynced_ == nullptr && !sync_.valid() && std::ranges::all_of(steps_, &Step::finished) &&
         std::ranges::all_of(senders_, is_finished) && std::ranges::all_of(receivers_, is_finished);
}

pb::JobProgress RepairJob::progress() const {
  pb::JobProgress now;
  now.set_finished(finished());
  now.set_syncing(sync_.valid());
  now.set_wire_bytes(driver_.wire_bytes());
  for (const auto& [t, receiver] : receivers_)
    now.set_heard_bytes(now.heard_bytes() + receiver->heard_bytes());
  now.set_read_bytes(report_.read_bytes());
  for (const auto& [t, sender] : senders_) {
    if (t == senders_.begin()->first || sender->delivered_bytes() < now.delivered_bytes())
      now.set_delivered_bytes(sender->delivered_bytes());
    now.set_busy_microseconds(
        std::max<uint64_t>(now.busy_microseconds(), sender->busy_time() / 1us));
    now.set_payload_bytes(now.payload_bytes() + sender->payload_bytes());
    now.set_retransmit_bytes(now.retransmit_bytes() + sender->retransmit_bytes());
  }
  return now;
}

pb::JobProgress RepairJob::last_report() {
  if (sync_.valid()) {
    if (const Result<> synced = collect_sync(); !synced) report_.set_error(synced.error().message);
  }
  pb::JobProgress last = progress();
  last.MergeFrom(report_);
  last.set_last(true);
  for (const auto& [t, receiver] : receivers_) {
    if (receiver->waiting()) last.add_starved(t);
  }
  return last;
}

}  // namespace mendcast::node
