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
  if (!note_counter(header.counter)) return false;
  if (header.kind != Kind::poll) store(header, payload);
  asked_ = asked_ || header.kind != Kind::data;
  // The last condition stands in for a request that was lost.
  report_due_ = report_due_ || asked_ || highest_counter_ - reported_counter_ > 2 * block_datagrams;
  return true;
}

bool Receiver::note_counter(uint32_t counter) {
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
  if (header.block < first_open_ || header.block >= limit() || payload.empty() ||
      payload.size() != shape_.length(header.block, header.index)) {
    return;
  }
  while (first_held_ + blocks_.size() <= header.block) {
    blocks_.emplace_back(shape_.datagrams(first_held_ + blocks_.size()), shape_.payload_bytes,
                         spare_memory_.take());
  }
  BlockAssembly& block = blocks_[header.block - first_held_];
  const int lacked = block.lacking();
  block.add(header.index, payload);
  if (block.lacking() < lacked) heard_bytes_ += payload.size();

  while (first_open_ - first_held_ < blocks_.size() &&
         blocks_[first_open_ - first_held_].lacking() == 0) {
    ++first_open_;
  }
  report_due_ = report_due_ || finished();
}

std::optional<Report> Receiver::take_report() {
  // New room is news only to a sender that has used what it was given.
  const bool sender_is_held = first_held_ + blocks_.size() >= reported_limit_;
  const bool has_news = sender_is_held && limit() > reported_limit_;
  if (!report_due_ && !has_news) return std::nullopt;
  report_due_ = false;
  reported_counter_ = highest_counter_;
  reported_limit_ = limit();
  Report report{
      highest_counter_, received_, credit_, first_open_, limit(), std::exchange(asked_, false), {}};
  for (size_t i = first_open_ - first_held_; i < blocks_.size(); ++i) {
    report.lacking.push_back(blocks_[i].lacking());
  }
  return report;
}

uint64_t Receiver::available() const {
  return std::min<uint64_t>(uint64_t{first_open_} * shape_.full_block_bytes(), shape_.bytes);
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
  while (first_held_ < first_open_ && first_held_ < offset / shape_.full_block_bytes()) {
    spare_memory_.give_back(blocks_.front().take_memory());
    blocks_.pop_front();
    ++first_held_;
  }
}

}  // namespace mendcast::multicast
