// The writer's side of a broadcast put. Each stripe's uncoded source rows are multicast once, and
// the listening nodes encode their own shards from them. A stripe is kept until every listener has
// it, so any node can fall back on unicast at any stripe.
#pragma once

#include "client/put/shard_sender.h"
#include "common/coding/stripe.h"
#include "common/multicast/broadcaster.h"
#include "common/theory/code.h"

namespace mendcast::client {

/// Not thread-safe. It never fails: at worst, all listeners fall back on unicast.
class Broadcast {
 public:
  struct Stripe {
    pb::WriteFrame frame;
    uint64_t number;
    Bytes data;
    pb::StreamRange sources;
  };

  /// Returns null if too few nodes could listen. `link` and `nodes` must outlive the result. See
  /// Coroutine::start for `loop`.
  static std::unique_ptr<Broadcast> start(Link& link, io::EventLoop* loop,
                                          const pb::PutTicket& ticket, const Code& code,
                                          const std::vector<ShardSender*>& nodes);
  Broadcast(Link& link, const Code& code, std::vector<ShardSender*> nodes,
            std::unique_ptr<multicast::Broadcaster> stream);

  /// Multicasts a stripe, and keeps it until `take` returns it.
  void add(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data);
  /// Removes and returns the oldest stripe if every listener has it, and otherwise returns
  /// std::nullopt. It waits for delivery only if limits::broadcast_window_bytes are in flight, or
  /// the object has ended.
  std::optional<Stripe> take();

  bool has_listeners() const { return !listeners_.empty(); }
  /// Returns whether the listeners have received everything that can be sent so far.
  bool is_idle() const;

 private:
  void await_delivery(uint64_t offset);
  void drop_stragglers();
  void track_stall(const std::map<int, multicast::Sender::ReceiverProgress>& progress_by_receiver,
                   Duration waited);
  void drop_disconnected();
  void drop(int number, const std::string& reason);

  Link& link_;
  const Code code_;
  const std::vector<ShardSender*> nodes_;
  const std::unique_ptr<multicast::Broadcaster> stream_;
  std::map<int, ShardSender*> listeners_;  // Keyed by receiver number in the stream.
  StripeEncoder source_encoder_;
  Bytes sources_;
  std::deque<Stripe> stripes_;
  LagTracker lags_;
  uint64_t min_datagrams_ = 0;  // The fewest datagrams that any listener has received.
  Duration stalled_for_{};      // The time waited since `min_datagrams_` last grew.
};

}  // namespace mendcast::client
