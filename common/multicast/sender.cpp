#include "common/multicast/sender.h"

#include <algorithm>
#include <limits>

#include "common/base/error.h"
#include "common/base/units.h"

namespace mendcast::multicast {
namespace {

constexpr uint32_t blocks_ready_ahead = 4;
constexpr size_t max_report_requests = 256;
constexpr uint32_t fruitless_datagrams = 32;
// See `Sender::poll_time`.
constexpr Duration max_poll_backoff = 250ms;
constexpr Duration min_blocked_poll_interval = 50ms;
constexpr Duration max_poll_interval = 2s;
constexpr double datagrams_per_blocked_poll = 8;
// A poll and its replies count against the rate as this many bytes.
constexpr size_t poll_bytes = 400;

}  // namespace

// Small polls may get through where data does not, for example if the datagrams exceed an MTU.
bool Sender::Peer::is_losing_all_data() const {
  return std::min(sent_since, lost_since) >= fruitless_datagrams;
}

Sender::Sender(StreamShape shape, int receivers) : shape_(shape) {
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
  // A receiver's first report shows that a poll would now be answered.
  if (std::exchange(peer.counter, counter) == 0 && sent == 0) last_sent_at_.reset();
  peer.report = report;
  peer.congestion.on_settled(arrived, sent - arrived);
  peer.lost_since += sent - arrived;
  if (sent > 0) peer.awaited_since = now;
  if (report.highest_counter >= last_request_counter_) peer.awaited_since.reset();

  uint64_t useful = uint64_t{report.first_block} * block_datagrams;
  for (uint32_t block = report.first_block; const int missing : report.missing)
    useful += std::max(shape_.datagrams(block++) - missing, 0);
  if (std::exchange(peer.useful_datagrams, useful) < useful) {
    progressed_at_ = now;
    peer.sent_since = peer.lost_since = 0;
  }

  // Only an immediate reply measures the round-trip time. Any other report may be a late substitute
  // for one that was lost.
  const auto after = requests_.upper_bound(report.highest_counter);
  if (after != requests_.begin() && sent > 0 && report.is_reply) {
    const Request& request = std::prev(after)->second;
    const double seconds = to_seconds(std::max<Duration>(now - request.since, 1us));
    peer.congestion.on_reply(now - request.sent_at, request.datagrams / seconds, now);
  }
  const uint32_t settled = min_reported(&Report::highest_counter);
  requests_.erase(requests_.begin(), requests_.upper_bound(settled));
  if (settled > settled_before) {
    unanswered_polls_ = 0;
    settled_at_ = now;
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
  const Peer& peer = peers_.at(receiver);
  return {.complete_bytes = uint64_t{peer.report.first_block} * shape_.full_block_bytes(),
          .datagrams = peer.useful_datagrams,
          .has_reported = peer.counter > 0,
          .has_received = peer.report.highest_counter > 0,
          .is_awaited = peer.awaited_since || peer.report.block_limit <= peer.report.first_block};
}

Sender::LinkState Sender::link_to(int receiver, Time now) const {
  const Peer& peer = peers_.at(receiver);
  const Time stalled_since = std::min(peer.is_losing_all_data() ? peer.first_sent_at : now,
                                      peer.awaited_since.value_or(now));
  return {.arrived_datagrams = peer.report.received,
          .lost_datagrams = peer.report.highest_counter -
                            std::min(peer.report.received, peer.report.highest_counter),
          .delivered_bytes = std::min(peer.useful_datagrams * shape_.payload_bytes, shape_.bytes),
          .round_trip = peer.congestion.round_trip(),
          .stalled_for = finished() ? Duration() : now - stalled_since};
}

void Sender::drop(int receiver) {
  peers_.erase(receiver);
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
  if (!progressed_at_) progressed_at_ = now;
  const auto frame_bytes =
      static_cast<double>(shape_.payload_bytes + overhead_bytes + framing_bytes);
  const double rate = std::min<double>(lowest(&Congestion::rate) * frame_bytes,
                                       max_rate_ > 0 ? static_cast<double>(max_rate_) : INFINITY);
  pacer_.set_rate(std::isinf(rate) ? 0 : static_cast<uint64_t>(rate),
                  lowest(&Congestion::burst) * frame_bytes);

  if (const Time resume_at = send_data(now, emit); resume_at != Time::max()) return resume_at;
  if (now >= poll_time(now)) {
    pacer_.spend(poll_bytes, now);
    emit({.kind = Kind::poll, .counter = next_counter(Kind::poll, now)}, {});
    ++unanswered_polls_;
  }
  return poll_time(now);
}

// Sends the data that the windows allow. If the pacer holds some of it back, returns the time at
// which to continue, and otherwise Time::max().
Time Sender::send_data(Time now, const Emit& emit) {
  uint32_t allowance = UINT32_MAX;
  Duration timeout{};
  for (const auto& [number, peer] : peers_) {
    const uint32_t window = std::min(
        {peer.congestion.window(), peer.report.credit, peer.is_losing_all_data() ? 1 : UINT32_MAX});
    allowance =
        std::min(allowance, window - std::min(window, counter_ - peer.report.highest_counter));
    timeout = std::max(timeout, peer.congestion.report_timeout());
  }
  const uint32_t request_interval = std::clamp<uint32_t>(
      std::min(lowest(&Congestion::request_interval), min_reported(&Report::credit) / 2), 1,
      block_datagrams);
  const uint32_t end = std::min(whole_blocks(), min_reported(&Report::block_limit));

  std::vector<uint32_t> queue;  // The block of each datagram to send, oldest first.
  for (uint32_t block = first_block_; block < end && queue.size() < allowance; ++block) {
    queue.insert(queue.end(), std::min<size_t>(datagrams_needed(block), allowance - queue.size()),
                 block);
  }
  for (size_t i = 0; i < queue.size(); ++i) {
    if (pacer_.ready_at() > now) return pacer_.ready_at() + pacer_.pause();
    // Also request a report at the end of a burst, unless a reply that will keep the stream moving
    // is already expected.
    const bool stalling =
        i + 1 == queue.size() && (requests_.empty() || (queue.size() < allowance && !wants_data()));
    const bool is_overdue =
        !requests_.empty() && now > requests_.rbegin()->second.sent_at + timeout;
    send(queue[i],
         stalling || is_overdue || counter_ + 1 - last_request_counter_ >= request_interval, now,
         emit);
  }
  return Time::max();
}

// Returns the time of the next poll. Either the last datagrams or their reports were lost, or the
// sender is blocked by a full window and may have missed the report that opened it. Polls become
// rarer the longer a stream stalls, because other streams need the medium.
Time Sender::poll_time(Time now) const {
  if (!last_sent_at_) return now;
  Duration interval{};
  for (const auto& [number, peer] : peers_)
    interval = std::max(interval, peer.congestion.report_timeout());
  if (counter_ == min_reported(&Report::highest_counter)) {
    const Duration spacing = from_seconds(datagrams_per_blocked_poll / lowest(&Congestion::rate));
    interval = std::max({interval, min_blocked_poll_interval, spacing});
  } else if (interval < max_poll_backoff) {
    interval =
        std::min(interval * (1 << std::clamp(unanswered_polls_ - 1, 0, 6)), max_poll_backoff);
  }
  const Duration stalled_for = *last_sent_at_ - progressed_at_.value_or(now);
  interval = std::max(interval, std::min(stalled_for / 8, max_poll_interval));
  return std::max(std::max(*last_sent_at_, settled_at_) + interval, pacer_.ready_at());
}

// Returns the lowest value that the congestion control of any receiver gives.
template <typename Value>
Value Sender::lowest(Value (Congestion::*of)() const) const {
  Value value = std::numeric_limits<Value>::has_infinity ? std::numeric_limits<Value>::infinity()
                                                         : std::numeric_limits<Value>::max();
  for (const auto& [number, peer] : peers_) value = std::min(value, (peer.congestion.*of)());
  return value;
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

int Sender::missing_at(const Peer& peer, uint32_t block) const {
  if (block < peer.report.first_block) return 0;
  const size_t i = block - peer.report.first_block;
  return i < peer.report.missing.size() ? peer.report.missing[i] : shape_.datagrams(block);
}

// Returns how many more datagrams to send for `block`: the most that any receiver is missing, after
// subtracting those still in flight to it. This rule covers both the first transmission and
// recovery from loss.
int Sender::datagrams_needed(uint32_t block) const {
  const std::vector<uint32_t>& sent = blocks_[block - first_block_].counters;
  int needed = 0;
  for (const auto& [number, peer] : peers_) {
    const auto in_flight = sent.end() - std::ranges::upper_bound(sent, peer.report.highest_counter);
    needed = std::max(needed, missing_at(peer, block) - static_cast<int>(in_flight));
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
  for (auto& [number, peer] : peers_) {
    if (missing_at(peer, block) > 0 && peer.sent_since++ == 0) peer.first_sent_at = now;
  }
  const Kind kind = request_report ? Kind::data_with_request : Kind::data;
  buffered.counters.push_back(next_counter(kind, now));
  pacer_.spend(payload.size() + overhead_bytes + framing_bytes, now);
  emit({.kind = kind, .index = static_cast<uint8_t>(index), .counter = counter_, .block = block},
       payload);
}

uint32_t Sender::next_counter(Kind kind, Time now) {
  REQUIRE(counter_ < UINT32_MAX);  // The Driver ends a stream long before this.
  const uint32_t settled = min_reported(&Report::highest_counter);
  if (counter_++ == settled) settled_at_ = now;
  last_sent_at_ = now;
  if (kind == Kind::data) return counter_;
  for (auto& [number, peer] : peers_) peer.awaited_since = peer.awaited_since.value_or(now);
  last_request_counter_ = counter_;
  if (requests_.size() == max_report_requests) requests_.erase(requests_.begin());
  requests_[counter_] = {now, kind == Kind::poll ? 0 : counter_ - settled, settled_at_};
  return counter_;
}

}  // namespace mendcast::multicast
