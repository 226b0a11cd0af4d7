// Sends a put's stripes to all its nodes. It leaves behind a node that holds up the rest, and
// brings one that has restarted up to date from the others' drafts, so that it need keep no stripe
// itself.
#pragma once

#include <list>

#include "client/put/broadcast.h"

namespace mendcast::client {

/// One thread. A call fails once fewer than W nodes can take the put.
class FanOut {
 public:
  /// `link`, `loop` and `ticket` outlive it. `coefficients` are those of the ticket's places.
  FanOut(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket, const Code& code,
         const std::vector<Matrix>& coefficients);

  /// By broadcast, if the ticket says so and the object fills a stripe.
  Result<> send(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data);
  /// Gives the places that have synced everything.
  Result<std::vector<pb::Place>> finish();

  /// The nodes that were too slow.
  const std::vector<Id>& left_behind() const { return left_behind_; }
  /// Those that took no connection.
  std::vector<Id> unreached() const;

 private:
  struct PeerStream {
    PeerStream(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket, const pb::Place& place,
               Matrix its_coefficients);

    ShardSender sender;
    Matrix coefficients;
    Duration delay_budget;  // for which it may yet keep the others waiting
    ShardSender::State state;
  };

  Result<> push(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data,
                const pb::StreamRange* sources);
  void push_rows(const std::vector<PeerStream*>& peers, uint64_t number,
                 const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data);
  Result<> await_peers();
  Time short_of_peers_since() const;
  bool is_in_step(const PeerStream& peer) const { return peer.state.wanted == frames_; }
  bool is_awaited(const PeerStream& peer) const;
  void charge_for_wait(bool has_waited);
  void leave_behind(PeerStream& peer);
  Result<> catch_up(PeerStream& peer, bool is_needed);
  std::vector<pb::Place> places_in_step() const;
  template <typename Test>
  int count(Test test) const;
  Error shortage() const;

  Link& link_;
  io::EventLoop& loop_;
  const pb::PutTicket& ticket_;
  const Code code_;
  std::list<PeerStream> peers_;
  std::optional<StripeEncoder> encoder_;
  std::vector<PeerStream*> encoded_peers_;  // which that is for
  bool may_broadcast_;                      // it is tried once
  std::unique_ptr<Broadcast> broadcast_;
  uint64_t frames_ = 0;
  uint64_t whole_stripes_ = 0;
  std::optional<pb::WriteFrame> end_;  // the last frame that had one
  Bytes end_data_;
  bool is_syncing_ = false;
  Time charged_at_ = Clock::now();
  std::vector<Id> left_behind_;
};

}  // namespace mendcast::client
