// Carries shards to one node on a thread of its own, so that a slow node holds up no other.
#pragma once

#include <condition_variable>
#include <deque>
#include <thread>

#include "client/link.h"

namespace mendcast::client {

/// One thread feeds it frames, which are numbered from 0. If the ticket is for one object, a frame
/// is a stripe, and a connection that breaks is made again: the node then says which it wants next.
class ShardSender {
 public:
  struct State {
    std::optional<uint64_t> wanted;  ///< The next frame. None while it has no connection.
    std::optional<Error> error;      ///< Why not.
    bool has_ended = false;          ///< For good: with all durable, or with `error`.
    bool has_room = true;
    bool is_idle = false;  ///< The node has taken all that was sent.
    bool listens = false;  ///< To a broadcast. That ends with the connection.
  };

  ShardSender(Link& link, const pb::PutTicket& ticket, const pb::Place& place);

  /// A buffer for `push`, used before if there is one.
  Bytes buffer(size_t size);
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

  Result<> run(Link& link, std::stop_token stop);
  Result<> attend(Connection& connection, bool resumes, std::stop_token stop);
  Result<> resume(Connection& connection);
  Result<> send_frames(Connection& connection, std::stop_token stop);
  std::optional<Item> next_item(Bytes used, std::stop_token stop);
  void note(const Result<>& outcome, bool has_ended);

  const pb::Place place_;
  const pb::ShardDescriptor descriptor_;
  const std::optional<Id> only_write_;
  mutable std::mutex mutex_;
  std::condition_variable_any changed_;
  State state_{.wanted = 0};
  std::deque<Item> queue_;
  size_t queued_bytes_ = 0;
  uint64_t whole_stripes_ = 0;  // that have been offered
  int socket_ = -1;
  std::vector<Bytes> used_buffers_;
  std::atomic<bool> could_not_connect_ = false;
  int resumptions_ = 0;
  std::jthread thread_;
};

}  // namespace mendcast::client
