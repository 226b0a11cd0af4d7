// A put by broadcast: each stripe's own rows are multicast once, and the nodes that listen make
// their shards from them. A stripe is kept until all listeners have it, so any node can go back to
// unicast at any stripe.
#pragma once

#include "client/put/shard_sender.h"
#include "common/coding/stripe.h"
#include "common/multicast/broadcaster.h"
#include "common/theory/code.h"

namespace mendcast::client {

/// One thread. It never fails: at worst it has no listeners.
class Broadcast {
 public:
  struct Stripe {
    pb::WriteFrame frame;
    uint64_t number;
    Bytes data;
    pb::StreamRange sources;
  };

  /// Null if too few nodes could listen. `link`, `loop` and `nodes` outlive it.
  static std::unique_ptr<Broadcast> start(Link& link, io::EventLoop& loop,
                                          const pb::PutTicket& ticket, const Code& code,
                                          const std::vector<ShardSender*>& nodes);
  Broadcast(Link& link, const Code& code, std::vector<ShardSender*> nodes,
            std::unique_ptr<multicast::Broadcaster> stream);

  void add(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data);
  /// The oldest stripe, once every listener has it. It waits for that only if enough is on its way,
  /// or the object has ended.
  std::optional<Stripe> take();

  bool has_listeners() const { return !listeners_.empty(); }
  /// Whether the listeners have all that can be sent.
  bool is_idle() const;

 private:
  struct Listener {
    ShardSender* node;
    Duration delay_budget = limits::put_lag_time;
  };

  void await_delivery(uint64_t offset);
  void charge_for_wait(bool has_waited);
  void note_progress(const std::map<int, multicast::Sender::ReceiverProgress>& progress_by_receiver,
                     Duration waited);
  void drop_the_gone();
  void drop(int number, const std::string& reason);

  Link& link_;
  const Code code_;
  const std::vector<ShardSender*> nodes_;
  const std::unique_ptr<multicast::Broadcaster> stream_;
  std::map<int, Listener> listeners_;  // by their numbers in the stream
  StripeEncoder sealer_;
  Bytes sources_;
  std::deque<Stripe> stripes_;
  Time charged_at_ = Clock::now();
  uint64_t min_datagrams_ = 0;  // that any listener had by then
  Duration stalled_for_{};      // the time waited since that last grew
};

}  // namespace mendcast::client
