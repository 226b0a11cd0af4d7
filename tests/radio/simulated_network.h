// Simulated time, and simulated connections over a Medium.
#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "tests/radio/medium.h"

namespace mendcast::radio {

using Event = std::function<void()>;

class SimulatedConnection;

/// Runs events in order of time. Events at the same time run in the order in which they were added.
class SimulatedNetwork {
 public:
  SimulatedNetwork(const Conditions& conditions, uint64_t seed) : medium(conditions, seed) {}
  ~SimulatedNetwork();

  Time now() const { return now_; }
  void at(Time time, Event event) { events_.emplace(std::max(time, now_), std::move(event)); }
  void after(Duration delay, Event event) { at(now_ + delay, std::move(event)); }
  /// Runs the next event, of which there must be one.
  void step();

  /// Sends a unicast frame, and returns the time at which it arrives, unless it is lost.
  std::optional<Time> carry(int from, int to, size_t bytes);

  Medium medium;

 private:
  friend class SimulatedConnection;

  std::vector<std::weak_ptr<SimulatedConnection>> connections_;
  Time now_ = Time(1h);
  std::multimap<Time, Event> events_;
};

/// A model of a TCP connection with TLS, which carries events instead of bytes. Each direction
/// delivers its messages in order, and retransmits with the backoff that the daemons ask for.
class SimulatedConnection : public std::enable_shared_from_this<SimulatedConnection> {
 public:
  /// Messages wait for the handshakes.
  static std::shared_ptr<SimulatedConnection> open(SimulatedNetwork& network, int client,
                                                   int server);
  SimulatedConnection(SimulatedNetwork& network, int client, int server)
      : network_(network), hosts_{client, server} {}

  /// Sends a message of `bytes` from the host `from`. `deliver` runs when it has arrived.
  void send(int from, size_t bytes, Event deliver);
  /// Drops the messages that are on their way. `notify` runs when the other host learns of it.
  void close(int from, Event notify = [] {});
  bool is_closed() const { return is_closed_; }

  /// These return what has been added since their last call.
  uint64_t take_wire_bytes() { return std::exchange(wire_bytes_, 0); }
  bool take_has_retransmitted() { return std::exchange(has_retransmitted_, false); }
  Duration round_trip() const { return round_trip_; }

 private:
  friend class SimulatedNetwork;

  struct Message {
    size_t bytes;
    Event deliver;
    bool is_data = false;  // The messages of a handshake are acknowledged by their answers.
  };
  struct Direction {
    std::deque<Message> queue;
    bool is_busy = true;
  };

  void transmit(int side, Message message, int retries);
  void send_next(int side);

  SimulatedNetwork& network_;
  const std::array<int, 2> hosts_;
  std::array<Direction, 2> directions_;
  bool is_closed_ = false;
  uint64_t wire_bytes_ = 0;
  bool has_retransmitted_ = false;
  Duration round_trip_{};
};

}  // namespace mendcast::radio
