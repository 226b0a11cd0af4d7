// Carries shards to one node on a thread of its own, so that a slow node holds up no other.
#pragma once

#include <condition_variable>
#include <deque>
#include <thread>

#include "client/link.h"

namespace mendcast::client {

/// Granted afresh once patience has run out. It may have been this process that stood still, as
/// after Ctrl-Z, and then its senders have had no turn yet.
inline constexpr Duration second_chance = 500ms;

/// One thread feeds it.
class ShardSender {
 public:
  ShardSender(Link& link, const pb::PutTicket& ticket, const pb::Place& place);

  /// A buffer for `push`, used before if there is one.
  Bytes buffer(size_t size);
  /// Queues a frame, however full the queue is. After a failure it does nothing.
  void push(pb::WriteFrame frame, Bytes rows);
  /// False if the queue is still full when the node has taken nothing for `patience`, nor on its
  /// second chance.
  bool await_room(Duration patience);
  /// Waits for the node to say that all is durable, or to fail.
  void await_end(Time deadline);
  void abandon();

  /// Nothing while it is under way.
  std::optional<Result<>> outcome() const;
  bool has_failed() const;
  const pb::Place& place() const { return place_; }

 private:
  struct Item {
    pb::WriteFrame frame;
    Bytes rows;
  };

  Result<> run(Link& link, const pb::NodeRequest& request, std::stop_token stop);
  Result<> send_frames(Connection& connection, std::stop_token stop);
  void end(const Result<>& outcome);

  const pb::Place place_;
  mutable std::mutex mutex_;
  std::condition_variable_any changed_;
  std::deque<Item> queue_;
  size_t queued_bytes_ = 0;
  std::vector<Bytes> used_buffers_;
  Time moved_at_ = Clock::now();
  std::optional<Result<>> outcome_;
  std::jthread thread_;
};

}  // namespace mendcast::client
