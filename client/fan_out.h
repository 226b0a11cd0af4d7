// Sends a put's stripes to all its nodes. It leaves behind a node that holds up the rest, and
// brings one that has restarted up to date from the others' drafts, so that it need keep no stripe
// itself.
#pragma once

#include <list>

#include "client/shard_sender.h"
#include "common/coding/stripe.h"
#include "common/theory/code.h"

namespace mendcast::client {

/// One thread. A call fails once fewer than W nodes can take the put.
class FanOut {
 public:
  /// `link` and `ticket` outlive it. `coefficients` are those of the ticket's places.
  FanOut(Link& link, const pb::PutTicket& ticket, const Code& code,
         const std::vector<Matrix>& coefficients);

  /// The `data` of a frame that has an end must last until the next call has returned.
  Result<> send(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data);
  /// Gives the places that have synced everything.
  Result<std::vector<pb::Place>> finish();

  /// The nodes that were too slow.
  const std::vector<Id>& left_behind() const { return left_behind_; }
  /// Those that took no connection.
  std::vector<Id> unreached() const;

 private:
  struct Lane {
    Lane(Link& link, const pb::PutTicket& ticket, const pb::Place& place, Matrix its_coefficients);

    ShardSender sender;
    Matrix coefficients;
    Duration credit;  // for which it may yet keep the others waiting
    ShardSender::State state;
  };

  Result<> await_lanes();
  bool is_in_step(const Lane& lane) const { return lane.state.wanted == frames_; }
  bool is_awaited(const Lane& lane) const;
  void charge_for_wait(bool has_waited);
  void leave_behind(Lane& lane);
  Result<> catch_up(Lane& lane, bool is_needed);
  void resend(Lane& lane, uint64_t stripe, const pb::WriteFrame& frame, ByteView data);
  pb::Location drafts_in_step(uint64_t stripes) const;
  template <typename Test>
  int count(Test test) const;
  Error shortage() const;

  Link& link_;
  const pb::PutTicket& ticket_;
  const Code code_;
  StripeEncoder encoder_;
  std::list<Lane> lanes_;
  uint64_t frames_ = 0;
  uint64_t whole_stripes_ = 0;
  std::optional<pb::WriteFrame> end_;  // the last frame that had one
  ByteView end_data_;
  bool is_syncing_ = false;
  Time charged_at_ = Clock::now();
  std::vector<Id> left_behind_;
};

}  // namespace mendcast::client
