// Has nodes carry out one plan on one batch of writes, and meters what they send.
#pragma once

#include "controller/context.h"

namespace mendcast::controller {

/// A plan, and the shards that its sources and targets stand for.
struct Assignment {
  Plan plan;
  std::vector<Holding> sources;
  std::vector<Holding> targets;
};

/// Counted at the sockets, and never derived from a formula.
struct Traffic {
  uint64_t payload_bytes = 0;
  uint64_t retransmit_bytes = 0;
  uint64_t wire_bytes = 0;
};

struct BatchOutcome {
  std::optional<Error> error;
  bool stalled = false;               ///< Every node answered, but datagrams stopped arriving.
  std::set<Id> culprits;              ///< The nodes that the error seems to lie with.
  std::map<size_t, Holdings> stored;  ///< By position in the batch. Durable, error or not.
  std::set<std::pair<size_t, Holding>> faults;  ///< Shards that gave bad rows.
};

/// One thread. It keeps its connections from batch to batch.
class Crew {
 public:
  /// `on_traffic` is told of each increase.
  Crew(Context& context, uint32_t group, std::stop_token stop,
       std::function<void(const Traffic&)> on_traffic)
      : context_(context),
        group_(group),
        stop_(std::move(stop)),
        on_traffic_(std::move(on_traffic)) {}

  /// With no writes it is a probe: one datagram of each transfer must get through.
  BatchOutcome run(const Assignment& assignment, const std::vector<pb::Write>& writes);

  /// Probes with multicast and, if that stalls, without. The outcome is that of the last probe.
  BatchOutcome probe(const Assignment& assignment, bool& multicast_failed);

  /// Closes the connections, so that the nodes leave the multicast group.
  void dismiss() { hands_.clear(); }

 private:
  struct Hand {
    std::unique_ptr<Connection> connection;
    uint64_t counted_bytes = 0;
    pb::JobProgress progress;
    Time heard_at;
  };
  class Shift;

  Context& context_;
  const uint32_t group_;
  const std::stop_token stop_;
  const std::function<void(const Traffic&)> on_traffic_;
  std::map<Id, Hand> hands_;
  Time no_jumbo_frames_until_;
};

}  // namespace mendcast::controller
