// Gets the tickets for a client's small puts. A busy client asks for more write ids than it needs
// at once, which saves its next puts a round trip and a sync at the controller.
#pragma once

#include <deque>

#include "common/io/coroutine.h"
#include "common/rpc/connection.h"
#include "proto/controller.pb.h"

namespace mendcast::client {

/// Thread-safe. Spare ids that are not used within limits::spare_ticket_time are aborted.
class SpareTickets {
 public:
  using Ask = std::function<Result<>(const pb::ControllerRequest&, Connection::Message& reply)>;

  SpareTickets(io::EventLoops& loops, Ask ask) : loops_(loops), ask_(std::move(ask)) {}

  /// Returns a ticket for `count` puts if there are enough spare ids. Its nodes may be out of date.
  std::optional<pb::PutTicket> take(int count);
  /// Asks the controller for a ticket, with spare ids in proportion to the recent rate of puts.
  Result<pb::PutTicket> request(const pb::BeginPuts& wanted);
  /// Gives up the spare ids, because their ticket has not worked well.
  void discard();

 private:
  void discard_locked();
  void abort_unused();

  io::EventLoops& loops_;
  const Ask ask_;
  std::mutex mutex_;  // It protects the members up to `unused_`.
  std::deque<Time> recent_puts_;
  pb::PutTicket spare_;
  Time expires_at_;
  pb::WriteIds unused_;
  io::Event changed_;
  io::Coroutine aborter_;
};

}  // namespace mendcast::client
