#include "common/multicast/sender.h"

#include <algorithm>

#include "common/base/error.h"

namespace mendcast::multicast {
namespace {

constexpr uint32_t blocks_ready_ahead = 4;
constexpr size_t asks_remembered = 256;
constexpr Duration longest_poll_interval = 250ms;
constexpr Duration held_poll_interval = 50ms;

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
  block.data = spare_memory_.take();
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
  const uint32_t settled_before = least(&Report::highest_counter);
  const uint32_t sent = report.highest_counter - peer.report.highest_counter;
  const uint32_t arrived = std::min(sent, report.received - peer.report.received);
  peer = {report, counter};

  const uint32_t settled = least(&Report::highest_counter);
  // Only a direct answer times the path: any other report may stand in for one that was lost.
  const auto asked = asks_.upper_bound(report.highest_counter);
  if (asked != asks_.begin() && sent > 0 && report.prompt)
    congestion_.on_round_trip(now - std::prev(asked)->second);
  asks_.erase(asks_.begin(), asks_.upper_bound(settled));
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
  for (; first_block_ < std::min(whole_blocks(), least(&Report::first_block)); ++first_block_) {
    spare_memory_.give_back(std::move(blocks_.front().data));
    blocks_.pop_front();
  }
}

Sender::ReceiverProgress Sender::progress_of(int receiver) const {
  const auto& [report, counter] = peers_.at(receiver);
  uint64_t datagrams = uint64_t{report.first_block} * block_datagrams;
  for (const int lacking : report.lacking) datagrams += std::max(block_datagrams - lacking, 0);
  return {.whole_bytes = uint64_t{report.first_block} * shape_.full_block_bytes(),
          .datagrams = datagrams,
          .has_reported = counter > 0,
          .has_heard = report.highest_counter > 0,
          .is_awaited =
              report.highest_counter < asked_counter_ || report.block_limit <= report.first_block};
}

// What has been learnt of the path may be true only of the path to that receiver.
void Sender::drop(int receiver) {
  peers_.erase(receiver);
  congestion_ = Congestion(shape_.payload_bytes);
  forget_delivered();
}

uint64_t Sender::delivered_bytes() const {
  if (finished()) return shape_.bytes;
  return std::min(uint64_t{least(&Report::received)} * shape_.payload_bytes, payload_bytes_);
}

Time Sender::transmit(Time now, const Emit& emit) {
  busy_time_ += now - busy_since_.value_or(now);
  busy_since_ = first_block_ < least(&Report::block_limit) ? std::optional(now) : std::nullopt;
  if (finished()) return Time::max();
  const uint32_t window = std::min(congestion_.window(), least(&Report::credit));
  const uint32_t ask_every = std::clamp<uint32_t>(window / 2, 1, block_datagrams);
  const uint32_t settled = least(&Report::highest_counter);
  const uint32_t end = std::min(whole_blocks(), least(&Report::block_limit));

  std::vector<uint32_t> queue;  // the block of each datagram to send, oldest first
  const uint32_t free_space = window - std::min(window, counter_ - settled);
  for (uint32_t block = first_block_; block < end && queue.size() < free_space; ++block) {
    queue.insert(queue.end(), std::min<size_t>(owed(block), free_space - queue.size()), block);
  }
  for (size_t i = 0; i < queue.size(); ++i) {
    if (pacer_.ready_at() > now) return pacer_.ready_at() + pacer_.pause();
    // Ask at the end of a burst too, unless an answer that will carry things on is on its way.
    const bool stalling =
        i + 1 == queue.size() && (asks_.empty() || (queue.size() < free_space && !wants_data()));
    send(queue[i], stalling || counter_ + 1 - asked_counter_ >= ask_every, now, emit);
  }

  // Silence means that the last datagrams or the reports were lost, or that a receiver is full.
  if (!quiet_since_) quiet_since_ = now;
  const auto poll_at = [&] {
    const Duration base = counter_ == settled ? held_poll_interval : congestion_.report_timeout();
    const Duration backed_off = base * (1 << std::clamp(unanswered_polls_ - 1, 0, 6));
    return *quiet_since_ + std::min(backed_off, std::max(base, longest_poll_interval));
  };
  if (now >= poll_at()) {
    emit({.kind = Kind::poll, .counter = next_counter(true, now)}, {});
    ++unanswered_polls_;
  }
  return poll_at();
}

// Only whole blocks are sent, so that parity always covers the same bytes.
uint32_t Sender::whole_blocks() const {
  return written_ == shape_.bytes ? shape_.blocks() : written_ / shape_.full_block_bytes();
}

uint32_t Sender::least(uint32_t Report::* field) const {
  uint32_t value = UINT32_MAX;
  for (const auto& [number, peer] : peers_) value = std::min(value, peer.report.*field);
  return value;
}

// What the worst-off receiver lacks, less what is still on its way to it. This one rule sends a
// block for the first time and mends it.
int Sender::owed(uint32_t block) const {
  const std::vector<uint32_t>& sent = blocks_[block - first_block_].counters;
  int most = 0;
  for (const auto& [number, peer] : peers_) {
    const Report& report = peer.report;
    if (block < report.first_block) continue;
    const size_t i = block - report.first_block;
    const int lacking = i < report.lacking.size() ? report.lacking[i] : shape_.datagrams(block);
    const auto on_the_way = sent.end() - std::ranges::upper_bound(sent, report.highest_counter);
    most = std::max(most, lacking - static_cast<int>(on_the_way));
  }
  return most;
}

void Sender::send(uint32_t block, bool asking, Time now, const Emit& emit) {
  Block& kept = blocks_[block - first_block_];
  const int datagrams = shape_.datagrams(block);
  const int turn = kept.counters.size() % (datagrams + block_indices - block_datagrams);
  const int index = turn < datagrams ? turn : turn - datagrams + block_datagrams;
  if (index >= block_datagrams) make_parity(kept.data, shape_.payload_bytes, index, parity_);
  const ByteView payload =
      index >= block_datagrams
          ? ByteView(parity_)
          : ByteView(kept.data).subspan(index * shape_.payload_bytes, shape_.length(block, index));

  (std::ssize(kept.counters) < datagrams ? payload_bytes_ : retransmit_bytes_) += payload.size();
  kept.counters.push_back(next_counter(asking, now));
  pacer_.spend(payload.size() + overhead_bytes + framing_bytes, now);
  emit({.kind = asking ? Kind::data_asking : Kind::data,
        .index = static_cast<uint8_t>(index),
        .counter = counter_,
        .block = block},
       payload);
}

uint32_t Sender::next_counter(bool asking, Time now) {
  REQUIRE(counter_ < UINT32_MAX);  // the Driver ends a stream long before
  quiet_since_ = now;
  ++counter_;
  if (asking) {
    asked_counter_ = counter_;
    if (asks_.size() == asks_remembered) asks_.erase(asks_.begin());
    asks_.emplace(counter_, now);
  }
  return counter_;
}

}  // namespace mendcast::multicast
