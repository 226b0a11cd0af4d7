// The sending end of one reliable stream to one or more receivers. It is a plain state machine:
// bytes, reports and the time go in, and datagrams and a deadline come out.
#pragma once

#include <deque>
#include <functional>
#include <map>

#include "common/multicast/block.h"
#include "common/multicast/congestion.h"
#include "common/multicast/datagram.h"

namespace mendcast::multicast {

class Sender {
 public:
  /// Takes a datagram to seal and send. The header lacks only its channel.
  using Emit = std::function<void(const Header&, ByteView payload)>;

  Sender(StreamShape shape, int receivers);

  /// Whether it is short of bytes to send. Writing more only while it is bounds its memory.
  bool wants_data() const;
  void write(ByteView bytes);
  /// Only whole blocks are sent. This fills the last one with zeros, so that an endless stream can
  /// pause.
  void flush();
  uint64_t written_bytes() const { return written_; }

  void set_rate(uint64_t wire_bytes_per_second) { pacer_.set_rate(wire_bytes_per_second); }

  /// Takes an authentic report. False if a later one has been seen.
  bool on_report(int receiver, uint32_t counter, const Report& report, Time now);

  /// Emits all that may be sent now. Gives the time at which to call again, if no report comes.
  Time transmit(Time now, const Emit& emit);

  struct ReceiverProgress {
    uint64_t whole_bytes;  ///< It has the stream up to here.
    uint64_t datagrams;    ///< That have been of use to it.
    bool has_reported;
    bool has_heard;   ///< Anything at all.
    bool is_awaited;  ///< It owes an answer, or has no room.
  };
  ReceiverProgress progress_of(int receiver) const;
  /// The stream goes on without it.
  void drop(int receiver);

  /// Every receiver has the stream up to here.
  uint64_t whole_bytes() const { return uint64_t{first_block_} * shape_.full_block_bytes(); }
  /// Every receiver has all that can be sent so far.
  bool is_idle() const { return first_block_ == whole_blocks(); }
  /// Every receiver has every byte.
  bool finished() const { return first_block_ == shape_.blocks(); }
  /// What the worst-off receiver has got, and the time that took: all but that in which the
  /// receivers had no room.
  uint64_t delivered_bytes() const;
  Duration busy_time() const { return busy_time_; }
  uint64_t payload_bytes() const { return payload_bytes_; }
  uint64_t retransmit_bytes() const { return retransmit_bytes_; }

 private:
  struct Block {
    Bytes data;
    std::vector<uint32_t> counters;  // of every datagram sent for it, in order
  };
  struct Peer {
    Report report;
    uint32_t counter = 0;
  };

  void open_block();
  void forget_delivered();
  uint32_t whole_blocks() const;
  uint32_t least(uint32_t Report::* field) const;
  int owed(uint32_t block) const;
  void send(uint32_t block, bool asking, Time now, const Emit& emit);
  uint32_t next_counter(bool asking, Time now);

  StreamShape shape_;
  std::map<int, Peer> peers_;
  std::deque<Block> blocks_;  // from first_block_ on
  SpareMemory spare_memory_;
  uint32_t first_block_ = 0;
  uint64_t written_ = 0;
  bool is_flushed_ = false;
  Bytes parity_;

  Congestion congestion_;
  Pacer pacer_;
  uint32_t counter_ = 0;
  uint32_t asked_counter_ = 0;
  std::map<uint32_t, Time> asks_;  // by counter: those not yet answered by all
  std::optional<Time> quiet_since_;
  int unanswered_polls_ = 0;

  uint64_t payload_bytes_ = 0;
  uint64_t retransmit_bytes_ = 0;
  Duration busy_time_{};
  std::optional<Time> busy_since_;
};

}  // namespace mendcast::multicast
