// The sending end of one reliable stream to one or more receivers. It is a state machine with no
// socket and no clock: it consumes bytes, reports and the current time, and produces datagrams and
// a deadline.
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
  /// A callback that encrypts and sends a datagram. It must fill in the header's channel.
  using Emit = std::function<void(const Header&, ByteView payload)>;

  Sender(StreamShape shape, int receivers);

  /// Returns true if the sender is running out of data to send. To bound its memory use, call
  /// `write` only while this is true.
  bool wants_data() const;
  void write(ByteView bytes);
  /// Pads the last block with zeros. Only full blocks are sent, so call this before an endless
  /// stream pauses.
  void flush();
  uint64_t written_bytes() const { return written_; }

  /// Caps the rate, including packet headers. 0 means no limit.
  void set_rate(uint64_t wire_bytes_per_second) { max_rate_ = wire_bytes_per_second; }

  /// Processes an authenticated report. Returns false if the report is stale or inconsistent, or
  /// comes from an unknown receiver.
  bool on_report(int receiver, uint32_t counter, const Report& report, Time now);

  /// Emits every datagram that may be sent now. Returns the time at which to call again if no
  /// report arrives first.
  Time transmit(Time now, const Emit& emit);

  /// The state of one receiver, according to its latest report.
  struct ReceiverProgress {
    uint64_t complete_bytes;  ///< The receiver has the stream up to this offset.
    uint64_t datagrams;       ///< The number of useful datagrams that it has received.
    bool has_reported;
    bool has_received;  ///< True if it has received any datagram.
    /// True if it has not answered a request for a report, or its window is full.
    bool is_awaited;
  };
  ReceiverProgress progress_of(int receiver) const;

  /// What has been measured about the link to one receiver, since the stream began.
  struct LinkState {
    uint32_t arrived_datagrams;
    uint32_t lost_datagrams;
    uint64_t delivered_bytes;
    Duration round_trip;
    /// For how long the receiver has not answered, or has been losing all the data.
    Duration stalled_for;
  };
  LinkState link_to(int receiver, Time now) const;

  /// Removes a receiver, so that the stream no longer waits for it.
  void drop(int receiver);

  /// Returns the offset up to which every receiver has the stream.
  uint64_t complete_bytes() const { return uint64_t{first_block_} * shape_.full_block_bytes(); }
  /// Returns true if every receiver has all the full blocks written so far.
  bool is_idle() const { return first_block_ == whole_blocks(); }
  /// Returns true if every receiver has the entire stream.
  bool finished() const { return first_block_ == shape_.blocks(); }
  /// Returns the bytes delivered to the receiver that is furthest behind.
  uint64_t delivered_bytes() const;
  /// Returns the time spent delivering, excluding periods in which a receiver's window was full.
  Duration busy_time() const { return busy_time_; }
  uint64_t payload_bytes() const { return payload_bytes_; }
  uint64_t retransmit_bytes() const { return retransmit_bytes_; }

 private:
  struct Block {
    Bytes data;
    // The counter of every datagram sent for this block, in order.
    std::vector<uint32_t> counters;
  };
  struct Peer {
    Report report;
    uint32_t counter = 0;
    Congestion congestion;
    std::optional<Time> awaited_since;  // Set while a request for a report is unanswered.
    uint64_t useful_datagrams = 0;
    // Since `useful_datagrams` last grew: the datagrams sent that this receiver needed, all that it
    // lost, and when the first needed one was sent.
    uint32_t sent_since = 0;
    uint32_t lost_since = 0;
    Time first_sent_at;

    bool is_losing_all_data() const;
  };
  // A request for a report. It carried data, unless `datagrams` is 0. That many datagrams had been
  // sent, and not yet settled, since `since`.
  struct Request {
    Time sent_at;
    uint32_t datagrams;
    Time since;
  };

  void open_block();
  void forget_delivered();
  uint32_t whole_blocks() const;
  uint32_t min_reported(uint32_t Report::* field) const;
  int missing_at(const Peer& peer, uint32_t block) const;
  int datagrams_needed(uint32_t block) const;
  template <typename Value>
  Value lowest(Value (Congestion::*of)() const) const;
  Time send_data(Time now, const Emit& emit);
  Time poll_time(Time now) const;
  void send(uint32_t block, bool request_report, Time now, const Emit& emit);
  uint32_t next_counter(Kind kind, Time now);

  StreamShape shape_;
  std::map<int, Peer> peers_;
  std::deque<Block> blocks_;  // The undelivered blocks, starting with `first_block_`.
  BufferPool buffer_pool_;
  uint32_t first_block_ = 0;
  uint64_t written_ = 0;
  bool is_flushed_ = false;
  Bytes parity_;

  uint64_t max_rate_ = 0;
  Pacer pacer_;
  uint32_t counter_ = 0;
  uint32_t last_request_counter_ = 0;
  // The requests that some receiver has yet to answer, by counter.
  std::map<uint32_t, Request> requests_;
  std::optional<Time> last_sent_at_;
  Time settled_at_;                    // When the oldest datagram in flight last changed.
  std::optional<Time> progressed_at_;  // When some receiver last got a datagram that it needed.
  int unanswered_polls_ = 0;

  uint64_t payload_bytes_ = 0;
  uint64_t retransmit_bytes_ = 0;
  Duration busy_time_{};
  std::optional<Time> busy_since_;
};

}  // namespace mendcast::multicast
