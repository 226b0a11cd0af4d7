// Sends shards to one node. Each sender has its own coroutine, so that a slow node does not block
// the others.
#pragma once

#include <deque>

#include "client/cluster/link.h"
#include "common/io/routine.h"
#include "common/rpc/async_connection.h"

namespace mendcast::client {

/// A single thread pushes frames, which are numbered from 0. If the ticket is for one object, each
/// frame is a stripe and the sender reconnects after a broken connection. The node then reports
/// which stripe it needs next.
class ShardSender {
 public:
  struct State {
    /// The number of the next frame to push, or std::nullopt while disconnected.
    std::optional<uint64_t> wanted;
    std::optional<Error> error;  ///< Why the connection was lost.
    Time failed_at;              ///< When the connection was lost.
    /// The sender has stopped for good: either everything is durable, or `error` is set.
    bool has_ended = false;
    bool has_space = true;
    bool is_idle = false;  ///< The node has acknowledged everything that was sent.
    /// The node is listening to a broadcast. Reset when the connection is lost.
    bool listens = false;
  };

  ShardSender(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket, const pb::Place& place);

  /// Queues a frame, even if the queue is full. Does nothing unless `number` is the next frame that
  /// the node needs.
  void push(uint64_t number, pb::WriteFrame frame, Bytes rows);
  /// Queues an unnumbered frame that tells the node to start or stop listening to a broadcast.
  void push_control(pb::WriteFrame frame);
  /// Waits until the sender ends, a full queue has space again, or `timeout` expires.
  void await_progress(Duration timeout);
  void abandon(const Error& reason);

  /// Returns the current state. `is_idle` costs a system call, so it is set only if `with_idleness`
  /// is true.
  State state(bool with_idleness = false) const;
  bool could_not_connect() const { return could_not_connect_; }
  const pb::Place& place() const { return place_; }

 private:
  struct Item {
    pb::WriteFrame frame;
    Bytes rows;
  };

  io::Task<> run(io::Waiter& waiter);
  io::Task<Result<>> deliver(io::Waiter& waiter);
  io::Task<Result<>> run_connection(io::Waiter& waiter, Connection& connection, bool resumes);
  io::Task<Result<>> resume(AsyncConnection& node);
  io::Task<Result<>> send_frames(AsyncConnection& node, Connection& connection);
  Result<bool> stage_due_frames(Connection& connection);
  std::optional<Item> next_item();
  void enqueue(Item item);
  bool has_space() const;
  Time due_at() const;
  void set_stream(const TlsStream* stream);
  void record_outcome(const Result<>& outcome, bool has_ended);

  Link& link_;
  io::EventLoop& loop_;
  const pb::Place place_;
  const pb::ShardDescriptor descriptor_;
  const std::optional<Id> only_write_;
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  State state_{.wanted = 0};
  std::deque<Item> queue_;
  size_t queued_bytes_ = 0;
  Time due_at_ = Time::max();          // When the queued frames should be sent.
  uint64_t whole_stripes_ = 0;         // The number of whole stripes passed to `push`.
  const TlsStream* stream_ = nullptr;  // Non-null while frames are being sent.
  std::atomic<bool> could_not_connect_ = false;
  int resumptions_ = 0;
  io::Routine routine_;
};

}  // namespace mendcast::client
