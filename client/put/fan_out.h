// Sends a put's stripes to all of its nodes, as a PutMachine directs. If a node restarts, the
// stripes that it missed are decoded from the other nodes' pending shards and sent again, so the
// writer does not have to keep them.
#pragma once

#include "client/get/collector.h"
#include "client/put/broadcast.h"

namespace mendcast::client {

/// Not thread-safe. A call fails if fewer nodes than the write quorum can accept the put.
class FanOut {
 public:
  /// `link`, `pool` and `ticket` must outlive the result. `coefficients` has one matrix for each
  /// place in the ticket. The frames are sent by a coroutine; see Coroutine::start for `loop`.
  static Result<std::unique_ptr<FanOut>> start(Link& link, Pool& pool, io::EventLoop* loop,
                                               const pb::PutTicket& ticket, const Code& code,
                                               std::vector<Matrix> coefficients);
  FanOut(Link& link, Pool& pool, io::EventLoop* loop, const pb::PutTicket& ticket, const Code& code,
         std::vector<Matrix> coefficients);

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
  // Reads back the stripes that a reconnected node has missed.
  struct CatchUp {
    CatchUp(uint64_t first, uint64_t end, const Directory& directory, ReadSource source,
            uint64_t stripe_bytes)
        : next_stripe(first),
          end_stripe(end),
          collector(directory, std::move(source), {first * stripe_bytes, end * stripe_bytes}) {}

    uint64_t next_stripe;
    uint64_t end_stripe;
    Collector collector;
  };

  void pump();
  Result<> push(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data,
                const pb::StreamRange* sources);
  void push_rows(const std::vector<size_t>& nodes, uint64_t number, const pb::WriteFrame& frame,
                 const Id& write, uint64_t stripe, ByteView data);
  Result<> await_nodes();
  Result<> catch_up(size_t node);
  std::vector<pb::Place> up_to_date_places() const;
  Error quorum_error() const;

  ShardSender::Context context_;
  io::EventLoop* const loop_;
  const Code code_;
  const std::vector<Matrix> coefficients_;
  const Directory directory_{context_.link};
  PutMachine machine_;
  std::deque<ShardSender> senders_;
  std::vector<PutMachine::Node> states_;
  std::optional<StripeEncoder> encoder_;
  std::vector<size_t> encoded_nodes_;  // The nodes that `encoder_` was built for.
  bool may_broadcast_;                 // Broadcast is attempted only once.
  std::unique_ptr<Broadcast> broadcast_;
  std::unique_ptr<CatchUp> catch_up_;
  uint64_t whole_stripes_ = 0;
  std::optional<pb::WriteFrame> end_;  // The frame that ended the object, if the put has only one.
  Bytes end_data_;
  std::vector<Id> stragglers_;
  io::Coroutine pump_;
};

}  // namespace mendcast::client
