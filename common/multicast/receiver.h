// The receiving end of one reliable stream. It is a state machine with no socket and no clock: it
// consumes datagrams, and produces the stream's bytes and reports for the sender.
#pragma once

#include <deque>

#include "common/multicast/block.h"
#include "common/multicast/datagram.h"

namespace mendcast::multicast {

class Receiver {
 public:
  /// The receiver buffers at most `window_blocks` blocks that have not been released. `credit` is
  /// how many of this stream's datagrams fit in the socket buffer.
  Receiver(StreamShape shape, uint32_t window_blocks, uint32_t credit);

  /// Processes an authenticated datagram from the sender. Returns false if it is a duplicate, or
  /// too old to tell.
  bool on_datagram(const Header& header, ByteView payload);

  /// Returns the next report to send, if one is due.
  std::optional<Report> take_report();

  /// Returns the offset up to which the stream has been received without gaps.
  uint64_t available() const;
  /// Returns `scratch.size()` bytes starting at `offset`, which must be available and not yet
  /// released. If they span several blocks, they are copied into `scratch`. Otherwise the result
  /// points into the block, and stays valid until the block is released.
  ByteView view(uint64_t offset, ByteSpan scratch) const;
  /// Declares that the bytes before `offset` will not be read again, which advances the receive
  /// window.
  void release(uint64_t offset);

  /// Enlarges the receive window to `blocks`. The window never shrinks.
  void grow_window(uint32_t blocks) { window_blocks_ = std::max(window_blocks_, blocks); }

  const StreamShape& shape() const { return shape_; }
  bool finished() const { return first_incomplete_ == shape_.blocks(); }
  /// Returns true if the receiver is waiting for the sender, because its window includes an
  /// incomplete block.
  bool waiting() const { return !finished() && first_incomplete_ < limit(); }
  /// Returns the payload bytes received, counting only datagrams that brought a block closer to
  /// completion.
  uint64_t received_bytes() const { return received_bytes_; }

 private:
  static constexpr size_t replay_window = 4096;

  uint32_t limit() const { return std::min(first_held_ + window_blocks_, shape_.blocks()); }
  bool record_counter(uint32_t counter);
  void store(const Header& header, ByteView payload);

  StreamShape shape_;
  uint32_t window_blocks_;
  uint32_t credit_;
  std::deque<BlockAssembly> blocks_;  // The buffered blocks, starting with `first_held_`.
  BufferPool buffer_pool_;
  uint32_t first_held_ = 0;  // The first block that has not been released.
  uint32_t first_incomplete_ = 0;
  uint64_t received_bytes_ = 0;

  std::bitset<replay_window> seen_;
  uint32_t highest_counter_ = 0;
  uint32_t received_ = 0;

  bool report_due_ = true;  // The first report grants the initial credit.
  bool report_requested_ = false;
  uint32_t reported_counter_ = 0;
  uint32_t reported_limit_ = 0;
};

}  // namespace mendcast::multicast
