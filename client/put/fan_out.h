// Sends a put's stripes to all of its nodes, and abandons any node that delays the rest for too
// long. If a node restarts, the stripes that it missed are decoded from the other nodes' pending
// shards and sent again, so the writer does not have to keep them.
#pragma once

#include <list>

#include "client/put/broadcast.h"

namespace mendcast::client {

/// Not thread-safe. A call fails if fewer nodes than the write quorum can accept the put.
class FanOut {
 public:
  /// `link`, `loop` and `ticket` must outlive this object. `coefficients` has one matrix for each
  /// place in the ticket.
  FanOut(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket, const Code& code,
         const std::vector<Matrix>& coefficients);

  /// Sends one stripe. It uses broadcast if the ticket allows that and the object fills at least
  /// one stripe.
  Result<> send(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data);
  /// Asks the nodes to sync, and returns the places that have synced everything.
  Result<std::vector<pb::Place>> finish();

  /// Returns the nodes that were abandoned for being too slow.
  const std::vector<Id>& stragglers() const { return stragglers_; }
  /// Returns the nodes to which no connection could be made.
  std::vector<Id> unreached() const;

 private:
  struct PeerStream {
    PeerStream(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket, const pb::Place& place,
               Matrix shard_coefficients);

    ShardSender sender;
    Matrix coefficients;
    Duration delay_budget;  // How much longer this node may keep the others waiting.
    ShardSender::State state;
  };

  Result<> push(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data,
                const pb::StreamRange* sources);
  void push_rows(const std::vector<PeerStream*>& peers, uint64_t number,
                 const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data);
  Result<> await_peers();
  Time quorum_lost_at() const;
  /// Returns true if the node is connected, and every frame so far has been queued for it.
  bool is_up_to_date(const PeerStream& peer) const { return peer.state.wanted == frames_; }
  /// Returns true if the put is waiting for this node to sync, or to make space in its queue.
  bool is_awaited(const PeerStream& peer) const;
  void charge_for_wait(bool has_waited);
  void abandon_straggler(PeerStream& peer);
  Result<> catch_up(PeerStream& peer, bool is_needed);
  std::vector<pb::Place> up_to_date_places() const;
  /// Counts the peers that pass `test`. Peers whose shards are retired are excluded, because they
  /// do not count towards the quorum.
  template <typename Test>
  int count(Test test) const;
  Error quorum_error() const;

  Link& link_;
  io::EventLoop& loop_;
  const pb::PutTicket& ticket_;
  const Code code_;
  std::list<PeerStream> peers_;
  std::optional<StripeEncoder> encoder_;
  std::vector<PeerStream*> encoded_peers_;  // The peers that `encoder_` was built for.
  bool may_broadcast_;                      // Broadcast is attempted only once.
  std::unique_ptr<Broadcast> broadcast_;
  uint64_t frames_ = 0;
  uint64_t whole_stripes_ = 0;
  std::optional<pb::WriteFrame> end_;  // The latest frame that ended an object.
  Bytes end_data_;
  bool is_syncing_ = false;
  Time charged_at_ = Clock::now();
  std::vector<Id> stragglers_;
};

}  // namespace mendcast::client
