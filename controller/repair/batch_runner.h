// Has nodes carry out one plan on one batch of writes, and meters what they send.
#pragma once

#include <atomic>

#include "controller/members/node_client.h"
#include "controller/repair/probe.h"
#include "controller/repair/round.h"
#include "controller/repair/settings.h"

namespace mendcast::controller {

struct BatchOutcome {
  std::optional<Error> error;
  bool stalled = false;  ///< Every node answered, but datagrams stopped arriving.
  bool yielded = false;
  uint64_t wire_bytes = 0;
  std::set<Id> culprits;                    ///< The nodes that the error seems to lie with.
  std::map<size_t, ShardLocations> stored;  ///< By position in the batch. Durable, error or not.
  std::set<std::pair<size_t, ShardLocation>> faults;  ///< Shards that gave bad rows.
  /// Of a probe, by source: bytes a second to the worst-off target, or 0 if one heard nothing.
  /// Where a node cannot time trains, all that were heard count as alike.
  std::map<Id, double> rates;
};

/// Whether to cut a batch short, given the few sources, if any, for which the others only wait.
using ShouldYield = std::function<bool(const std::set<Id>& stragglers)>;

/// One thread. It keeps its connections from batch to batch.
class BatchRunner {
 public:
  /// `running_batches` counts those of all groups, which share --repair-rate.
  BatchRunner(const Catalog& catalog, const NodeClient& nodes, const RepairSettings& settings,
              std::atomic<int>& running_batches, uint32_t group, std::stop_token stop)
      : catalog_(catalog),
        nodes_(nodes),
        settings_(settings),
        running_batches_(running_batches),
        group_(group),
        stop_(std::move(stop)) {}

  /// Repairs `writes`, of which there must be at least one. The traffic is charged to `round`,
  /// unless that is null. The batch is cut short, with no error, when `should_yield` returns true.
  BatchOutcome run(const Assignment& assignment, const std::vector<pb::Write>& writes, Round* round,
                   ShouldYield should_yield);

  /// Runs a probe. The traffic is charged to `round`, unless that is null.
  BatchOutcome run(const Probe& probe, Round* round);

  /// Closes the connections, so that the nodes leave the multicast group.
  void disconnect() { participants_.clear(); }

 private:
  struct Participant {
    std::unique_ptr<Connection> connection;
    uint64_t counted_bytes = 0;
    pb::JobProgress progress;
    Time heard_at;
  };
  struct RepairWork;
  class Batch;

  uint64_t size_datagrams(const std::vector<Stream>& streams, Round* round);

  const Catalog& catalog_;
  const NodeClient& nodes_;
  const RepairSettings& settings_;
  std::atomic<int>& running_batches_;
  const uint32_t group_;
  const std::stop_token stop_;
  std::map<Id, Participant> participants_;
  // The largest datagram that has passed between these nodes.
  std::set<Id> sized_for_;
  Time sized_at_;
  uint32_t passing_bytes_ = 0;
};

}  // namespace mendcast::controller
