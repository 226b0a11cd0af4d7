#include "common/multicast/sender.h"

#include <algorithm>

#include "common/base/error.h"

namespace mendcast::multicast {
namespace {

constexpr uint32_t blocks_ready_ahead = 4;
constexpr size_t max_report_requests = 256;
constexpr Duration max_poll_interval = 250ms;
constexpr Duration blocked_poll_interval = 50ms;

}  // namespace

Sender::Sender(StreamShape shape, int receivers) : shape_(shape), congestion_(shape.payload_bytes) {
  for (int receiver = 0; receiver < receivers; ++receiver) peers_[receiver] = {};
}

bool Sender::wants_data() const {
  const auto unsent =
      std::ranges::count_if(blocks_, [](const Block& b) { return b.counters.empty(); });
  return written_ < shape_.bytes && !is_flushed_ && unsent <= blocks_ready_ahead;
}

void Sender::write(ByteView bytes) {
  REQUIRE(written_ + bytes.size() <= shape_.bytes);
  is_flushed_ = false;
  while (!bytes.empty()) {
    const size_t used = written_ % shape_.full_block_bytes();
    if (used == 0) open_block();
    Bytes& data = blocks_.back().data;
    const ByteView part = bytes.first(std::min(bytes.size(), shape_.full_block_bytes() - used));
    data.insert(data.end(), part.begin(), part.end());
    bytes = bytes.subspan(part.size());
    written_ += part.size();
    if (written_ == shape_.bytes) {
      data.resize(divide_up(data.size(), shape_.payload_bytes) * shape_.payload_bytes);
    }
  }
}

void Sender::flush() {
  const size_t full = shape_.full_block_bytes();
  write(Bytes((full - written_ % full) % full));
  is_flushed_ = true;
}

void Sender::open_block() {
  Block& block = blocks_.emplace_back();
  block.data = buffer_pool_.take();
  block.data.clear();
  block.data.reserve(shape_.full_block_bytes());
  block.counters.reserve(block_datagrams);
}

bool Sender::on_report(int receiver, uint32_t counter, const Report& report, Time now) {
  if (!peers_.contains(receiver)) return false;
  Peer& peer = peers_[receiver];
  if (counter <= peer.counter || report.highest_counter > counter_ ||
      report.highest_counter < peer.report.highest_counter || report.first_block > whole_blocks()) {
    return false;
  }
  const uint32_t settled_before = min_reported(&Report::highest_counter);
  const uint32_t sent = report.highest_counter - peer.report.highest_counter;
  const uint32_t arrived = std::min(sent, report.received - peer.report.received);
  peer = {report, counter};

  const uint32_t settled = min_reported(&Report::highest_counter);
  // Only an immediate reply measures the round-trip time. Any other report may be a late substitute
  // for one that was lost.
  const auto request = report_requests_.upper_bound(report.highest_counter);
  if (request != report_requests_.begin() && sent > 0 && report.is_reply)
    congestion_.on_round_trip(now - std::prev(request)->second);
  report_requests_.erase(report_requests_.begin(), report_requests_.upper_bound(settled));
  if (sent > 0) congestion_.on_loss(sent - arrived, sent, now);
  if (settled > settled_before) {
    congestion_.on_settled(settled - settled_before);
    unanswered_polls_ = 0;
    quiet_since_ = now;
  }
  forget_delivered();
  return true;
}

void Sender::forget_delivered() {
  for (; first_block_ < std::min(whole_blocks(), min_reported(&Report::first_block));
       ++first_block_) {
    buffer_pool_.recycle(std::move(blocks_.front().data));
    blocks_.pop_front();
  }
}

Sender::ReceiverProgress Sender::progress_of(int receiver) const {
  const auto& [report, counter] = peers_.at(receiver);
  uint64_t datagrams = uint64_t{report.first_block} * block_datagrams;
  for (const int missing : report.missing) datagrams += std::max(block_datagrams - missing, 0);
  return {.complete_bytes = uint64_t{report.first_block} * shape_.full_block_bytes(),
          .datagrams = datagrams,
          .has_reported = counter > 0,
          .has_received = report.highest_counter > 0,
          .is_awaited = report.highest_counter < last_request_counter_ ||
                        report.block_limit <= report.first_block};
}

// Congestion control starts afresh, because its measurements may reflect only the path to the
// dropped receiver.
void Sender::drop(int receiver) {
  peers_.erase(receiver);
  congestion_ = Congestion(shape_.payload_bytes);
  forget_delivered();
}

uint64_t Sender::delivered_bytes() const {
  if (finished()) return shape_.bytes;
  return std::min(uint64_t{min_reported(&Report::received)} * shape_.payload_bytes, payload_bytes_);
}

Time Sender::transmit(Time now, const Emit& emit) {
  busy_time_ += now - busy_since_.value_or(now);
  busy_since_ =
      first_block_ < min_reported(&Report::block_limit) ? std::optional(now) : std::nullopt;
  if (finished()) return Time::max();
  const uint32_t window = std::min(congestion_.window(), min_reported(&Report::credit));
  const uint32_t request_interval = std::clamp<uint32_t>(window / 2, 1, block_datagrams);
  const uint32_t settled = min_reported(&Report::highest_counter);
  const uint32_t end = std::min(whole_blocks(), min_reported(&Report::block_limit));

  std::vector<uint32_t> queue;  // The block of each datagram to send, oldest first.
  const uint32_t allowance = window - std::min(window, counter_ - settled);
  for (uint32_t block = first_block_; block < end && queue.size() < allowance; ++block) {
    queue.insert(queue.end(), std::min<size_t>(datagrams_needed(block), allowance - queue.size()),
                 block);
  }
  for (size_t i = 0; i < queue.size(); ++i) {
    if (pacer_.ready_at() > now) return pacer_.ready_at() + pacer_.pause();
    // Also request a report at the end of a burst, unless a reply that will keep the stream moving
    // is already expected.
    const bool stalling = i + 1 == queue.size() &&
                          (report_requests_.empty() || (queue.size() < allowance && !wants_data()));
    send(queue[i], stalling || counter_ + 1 - last_request_counter_ >= request_interval, now, emit);
  }

  // Poll after a period of silence. Either the last datagrams or the reports were lost, or a
  // receiver's window is full.
  if (!quiet_since_) quiet_since_ = now;
  const auto poll_at = [&] {
    const Duration base =
        counter_ == settled ? blocked_poll_interval : congestion_.report_timeout();
    const Duration backed_off = base * (1 << std::clamp(unanswered_polls_ - 1, 0, 6));
    return *quiet_since_ + std::min(backed_off, std::max(base, max_poll_interval));
  };
  if (now >= poll_at()) {
    emit({.kind = Kind::poll, .counter = next_counter(true, now)}, {});
    ++unanswered_polls_;
  }
  return poll_at();
}

// Returns the number of blocks that are fully written. Only those are sent, so that parity always
// covers the same bytes.
uint32_t Sender::whole_blocks() const {
  return written_ == shape_.bytes ? shape_.blocks() : written_ / shape_.full_block_bytes();
}

// Returns the minimum of `field` over the latest reports of all receivers.
uint32_t Sender::min_reported(uint32_t Report::* field) const {
  uint32_t value = UINT32_MAX;
  for (const auto& [number, peer] : peers_) value = std::min(value, peer.report.*field);
  return value;
}

// Returns how many more datagrams to send for `block`: the most that any receiver is missing, after
// subtracting those still in flight to it. This rule covers both the first transmission and
// recovery from loss.
int Sender::datagrams_needed(uint32_t block) const {
  const std::vector<uint32_t>& sent = blocks_[block - first_block_].counters;
  int needed = 0;
  for (const auto& [number, peer] : peers_) {
    const Report& report = peer.report;
    if (block < report.first_block) continue;
    const size_t i = block - report.first_block;
    const int missing = i < report.missing.size() ? report.missing[i] : shape_.datagrams(block);
    const auto in_flight = sent.end() - std::ranges::upper_bound(sent, report.highest_counter);
    needed = std::max(needed, missing - static_cast<int>(in_flight));
  }
  return needed;
}

// Sends the next datagram of `block`. The data datagrams go first and then the parity, and the
// sequence repeats if the parity runs out.
void Sender::send(uint32_t block, bool request_report, Time now, const Emit& emit) {
  Block& buffered = blocks_[block - first_block_];
  const int datagrams = shape_.datagrams(block);
  const int position = buffered.counters.size() % (datagrams + block_indices - block_datagrams);
  const int index = position < datagrams ? position : position - datagrams + block_datagrams;
  if (index >= block_datagrams) make_parity(buffered.data, shape_.payload_bytes, index, parity_);
  const ByteView payload = index >= block_datagrams ? ByteView(parity_)
                                                    : ByteView(buffered.data)
                                                          .subspan(index * shape_.payload_bytes,
                                                                   shape_.length(block, index));

  (std::ssize(buffered.counters) < datagrams ? payload_bytes_ : retransmit_bytes_) +=
      payload.size();
  buffered.counters.push_back(next_counter(request_report, now));
  pacer_.spend(payload.size() + overhead_bytes + framing_bytes, now);
  emit({.kind = request_report ? Kind::data_with_request : Kind::data,
        .index = static_cast<uint8_t>(index),
        .counter = counter_,
        .block = block},
       payload);
}

uint32_t Sender::next_counter(bool request_report, Time now) {
  REQUIRE(counter_ < UINT32_MAX);  // The Driver ends a stream long before this.
  quiet_since_ = now;
  ++counter_;
  if (request_report) {
    last_request_counter_ = counter_;
    if (report_requests_.size() == max_report_requests)
      report_requests_.erase(report_requests_.begin());
    report_requests_.emplace(counter_, now);
  }
  return counter_;
}

}  // namespace mendcast::multicast
