// Carries shards to one node in a coroutine of its own, so that a slow node holds up no other.
#pragma once

#include <deque>

#include "client/cluster/link.h"
#include "common/io/routine.h"
#include "common/rpc/async_connection.h"

namespace mendcast::client {

/// One thread feeds it frames, which are numbered from 0. If the ticket is for one object, a frame
/// is a stripe, and a connection that breaks is made again: the node then says which it wants next.
class ShardSender {
 public:
  struct State {
    std::optional<uint64_t> wanted;  ///< The next frame. None while it has no connection.
    std::optional<Error> error;      ///< Why not.
    Time failed_at;                  ///< Since when.
    bool has_ended = false;          ///< For good: with all durable, or with `error`.
    bool has_space = true;
    bool is_idle = false;  ///< The node has taken all that was sent.
    bool listens = false;  ///< To a broadcast. That ends with the connection.
  };

  ShardSender(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket, const pb::Place& place);

  /// Queues a frame, however full the queue is, if it is the one that is wanted.
  void push(uint64_t number, pb::WriteFrame frame, Bytes rows);
  /// Queues a frame that has the node begin or stop listening. It has no number.
  void interject(pb::WriteFrame frame);
  /// Until it has room or has ended, whichever it lacks now.
  void await_progress(Duration timeout);
  void abandon(const Error& reason);

  /// `is_idle` costs a system call, and is given only if asked for.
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
  io::Task<Result<>> attend(io::Waiter& waiter, Connection& connection, bool resumes);
  io::Task<Result<>> resume(AsyncConnection& node);
  io::Task<Result<>> send_frames(AsyncConnection& node, Connection& connection);
  Result<bool> stage_due_frames(Connection& connection);
  std::optional<Item> next_item();
  void enqueue(Item item);
  bool has_space() const;
  Time due_at() const;
  void show_stream(const TlsStream* stream);
  void note(const Result<>& outcome, bool has_ended);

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
  Time due_at_ = Time::max();          // when the queue is to be sent
  uint64_t whole_stripes_ = 0;         // that have been offered
  const TlsStream* stream_ = nullptr;  // while frames are being sent
  std::atomic<bool> could_not_connect_ = false;
  int resumptions_ = 0;
  io::Routine routine_;
};

}  // namespace mendcast::client
