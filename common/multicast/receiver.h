// The receiving end of one reliable stream. It is a plain state machine, with no socket and no
// clock: datagrams go in, and bytes and reports come out.
#pragma once

#include <deque>

#include "common/multicast/block.h"
#include "common/multicast/datagram.h"

namespace mendcast::multicast {

class Receiver {
 public:
  /// It holds at most `window_blocks` that have not been released. `credit` is how many of this
  /// stream's datagrams the socket's buffer can take.
  Receiver(StreamShape shape, uint32_t window_blocks, uint32_t credit);

  /// Takes an authentic datagram from the sender. False if it has been seen before.
  bool on_datagram(const Header& header, ByteView payload);

  /// The report that is due, if one is.
  std::optional<Report> take_report();

  /// The stream is whole up to this offset.
  uint64_t available() const;
  /// As many bytes as `scratch` holds, which are available and not released. They are
  /// copied only if they lie in more than one block, and otherwise last until they are released.
  ByteView view(uint64_t offset, ByteSpan scratch) const;
  /// Bytes before `offset` will not be read again, so the sender may go further.
  void release(uint64_t offset);

  bool finished() const { return first_open_ == shape_.blocks(); }
  /// Whether it has room and the sender has not filled it.
  bool waiting() const { return !finished() && first_open_ < limit(); }
  /// Grows with each datagram that was of use.
  uint64_t heard_bytes() const { return heard_bytes_; }

 private:
  static constexpr size_t replay_window = 4096;

  uint32_t limit() const { return std::min(first_held_ + window_blocks_, shape_.blocks()); }
  bool note_counter(uint32_t counter);
  void store(const Header& header, ByteView payload);

  StreamShape shape_;
  uint32_t window_blocks_;
  uint32_t credit_;
  std::deque<BlockAssembly> blocks_;  // from first_held_ on
  SpareMemory spare_memory_;
  uint32_t first_held_ = 0;
  uint32_t first_open_ = 0;
  uint64_t heard_bytes_ = 0;

  std::bitset<replay_window> seen_;
  uint32_t highest_counter_ = 0;
  uint32_t received_ = 0;

  bool report_due_ = true;  // the first report grants the first credit
  bool asked_ = false;
  uint32_t reported_counter_ = 0;
  uint32_t reported_limit_ = 0;
};

}  // namespace mendcast::multicast
