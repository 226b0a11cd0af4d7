#include "common/multicast/receiver.h"

#include <algorithm>
#include <utility>

#include "common/base/error.h"

namespace mendcast::multicast {

Receiver::Receiver(StreamShape shape, uint32_t window_blocks, uint32_t credit)
    : shape_(shape), window_blocks_(window_blocks), credit_(credit) {
  REQUIRE(window_blocks > 0 && window_blocks <= max_open_blocks && credit > 0);
}

bool Receiver::on_datagram(const Header& header, ByteView payload) {
  if (!record_counter(header.counter)) return false;
  if (header.kind != Kind::poll) store(header, payload);
  report_requested_ = report_requested_ || header.kind != Kind::data;
  // The last condition sends a report even if the request for one was lost.
  report_due_ = report_due_ || report_requested_ ||
                highest_counter_ - reported_counter_ > 2 * block_datagrams;
  return true;
}

// Records `counter` in the replay window. Returns false if it is already there, or is older than
// the window.
bool Receiver::record_counter(uint32_t counter) {
  if (counter > highest_counter_) {
    const size_t skipped = std::min<size_t>(counter - highest_counter_, replay_window);
    for (size_t back = 0; back < skipped; ++back) seen_[(counter - back) % replay_window] = false;
    highest_counter_ = counter;
  }
  if (highest_counter_ - counter >= replay_window || seen_[counter % replay_window]) return false;
  seen_[counter % replay_window] = true;
  ++received_;
  return true;
}

void Receiver::store(const Header& header, ByteView payload) {
  if (header.block < first_incomplete_ || header.block >= limit() || payload.empty() ||
      payload.size() != shape_.length(header.block, header.index)) {
    return;
  }
  while (first_held_ + blocks_.size() <= header.block) {
    blocks_.emplace_back(shape_.datagrams(first_held_ + blocks_.size()), shape_.payload_bytes,
                         buffer_pool_.take());
  }
  BlockAssembly& block = blocks_[header.block - first_held_];
  const int missing_before = block.missing();
  block.add(header.index, payload);
  if (block.missing() < missing_before) received_bytes_ += payload.size();

  while (first_incomplete_ - first_held_ < blocks_.size() &&
         blocks_[first_incomplete_ - first_held_].missing() == 0) {
    ++first_incomplete_;
  }
  report_due_ = report_due_ || finished();
}

std::optional<Report> Receiver::take_report() {
  // A larger window is worth a report only if the sender has used up the previous one.
  const bool sender_is_blocked = first_held_ + blocks_.size() >= reported_limit_;
  const bool window_opened = sender_is_blocked && limit() > reported_limit_;
  if (!report_due_ && !window_opened) return std::nullopt;
  report_due_ = false;
  reported_counter_ = highest_counter_;
  reported_limit_ = limit();
  Report report{highest_counter_,
                received_,
                credit_,
                first_incomplete_,
                limit(),
                std::exchange(report_requested_, false),
                {}};
  for (size_t i = first_incomplete_ - first_held_; i < blocks_.size(); ++i) {
    report.missing.push_back(blocks_[i].missing());
  }
  return report;
}

uint64_t Receiver::available() const {
  return std::min<uint64_t>(uint64_t{first_incomplete_} * shape_.full_block_bytes(), shape_.bytes);
}

ByteView Receiver::view(uint64_t offset, ByteSpan scratch) const {
  const size_t full = shape_.full_block_bytes();
  REQUIRE(offset / full >= first_held_ && offset + scratch.size() <= available());
  for (ByteSpan rest = scratch; !rest.empty();) {
    const ByteView part = blocks_[offset / full - first_held_].data().subspan(
        offset % full, std::min<size_t>(rest.size(), full - offset % full));
    if (part.size() == scratch.size()) return part;
    std::copy_n(part.begin(), part.size(), rest.begin());
    rest = rest.subspan(part.size());
    offset += part.size();
  }
  return scratch;
}

void Receiver::release(uint64_t offset) {
  while (first_held_ < first_incomplete_ && first_held_ < offset / shape_.full_block_bytes()) {
    buffer_pool_.recycle(blocks_.front().take_memory());
    blocks_.pop_front();
    ++first_held_;
  }
}

}  // namespace mendcast::multicast
