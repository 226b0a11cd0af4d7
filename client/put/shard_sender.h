// Sends shards to one node, without ever waiting for it.
#pragma once

#include <deque>

#include "client/cluster/link.h"
#include "client/put/put_machine.h"

namespace mendcast::client {

/// The writer pushes frames, which are numbered from 0, and a coroutine calls `poll` to send them.
/// They may be on different threads. If the ticket is for one object, each frame is a stripe and
/// the sender reconnects after a broken connection. The node then reports which stripe it needs
/// next.
class ShardSender {
 public:
  /// What all senders of a put share.
  struct Context {
    Link& link;
    Pool& pool;
    const pb::PutTicket& ticket;
    io::Event has_work;  ///< Asks for a call of `poll`.
    io::Event
        has_changed;  ///< Tells the writer that a sender has ended, reconnected, or got space.
  };

  ShardSender(Context& context, const pb::Place& place) : context_(context), place_(place) {}

  /// Queues a frame, even if the queue is full. Does nothing unless `number` is the next frame that
  /// the node needs.
  void push(uint64_t number, pb::WriteFrame frame, Bytes rows);
  /// Queues an unnumbered frame that tells the node to start or stop listening to a broadcast.
  void push_control(pb::WriteFrame frame);
  void abandon(const Error& reason);

  /// The measurements cost system calls, so they are made only if `with_measurements` is true.
  PutMachine::Node state(bool with_measurements = false);
  /// Returns why the connection was lost, if it has not been restored.
  std::optional<Error> error() const;
  /// Returns true if the node is listening to a broadcast. A lost connection ends that.
  bool listens() const;
  bool could_not_connect() const { return could_not_connect_; }
  const pb::Place& place() const { return place_; }

  /// Does what can be done now, and makes `set` end when there is more.
  void poll(io::WaitSet& set);
  /// Closes the connection. Call it from the coroutine that has called `poll`.
  void disconnect();

 private:
  struct Item {
    pb::WriteFrame frame;
    Bytes rows;
  };
  enum class Phase { connecting, resuming, sending, awaiting_ack };

  Result<> step(io::WaitSet& set);
  Result<bool> connect(io::WaitSet& set);
  pb::NodeRequest first_request() const;
  Result<bool> receive_resumption();
  Result<bool> send_frames(io::WaitSet& set);
  Result<bool> receive_ack();
  Result<> stage_due_frames();
  std::optional<Item> next_item();
  void enqueue(Item item);
  bool has_space() const;
  Time due_at() const;
  void set_stream(const ByteStream* stream);
  void record_outcome(const Result<>& outcome, bool has_ended);

  Context& context_;
  const pb::Place& place_;
  std::atomic<bool> could_not_connect_ = false;

  mutable std::mutex mutex_;  // It protects the members up to `stream_`.
  PutMachine::Node state_;
  std::optional<Error> error_;
  bool listens_ = false;
  std::deque<Item> queue_;
  size_t queued_bytes_ = 0;
  Time due_at_ = Time::max();           // When the queued frames should be sent.
  uint64_t whole_stripes_ = 0;          // The number of whole stripes passed to `push`.
  const ByteStream* stream_ = nullptr;  // Null unless connected.

  // Only `poll` uses these.
  Phase phase_ = Phase::connecting;
  std::optional<Dial> dial_;
  std::unique_ptr<Connection> connection_;
  std::optional<StallTimer> stall_timer_;
  std::optional<Time> reconnect_at_;  // Set once a connection has broken.
  int resumptions_ = 0;
  Time sent_at_;
  bool has_paused_ = true;
};

}  // namespace mendcast::client
