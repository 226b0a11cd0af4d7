// Has nodes execute one repair plan on one batch of writes, and measures their traffic.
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
  /// True if the batch was cut short at the request of ShouldYield.
  bool yielded = false;
  uint64_t wire_bytes = 0;
  /// The nodes that appear to have caused the error.
  std::set<Id> culprits;
  /// The new shards, by the write's index in the batch. They are durable even if `error` is set.
  std::map<size_t, ShardLocations> stored;
  /// The source shards that produced corrupt rows, each with the write's index in the batch.
  std::set<std::pair<size_t, ShardLocation>> faults;
  /// For a bandwidth probe, each sender's rate in bytes per second to its slowest receiver, or 0 if
  /// some receiver got nothing. If any node cannot time probe bursts, every sender that was
  /// received gets the same rate.
  std::map<Id, double> rates;
};

/// Returns true to cut a batch short. `stragglers` are the sources, if any, that all the others are
/// waiting for.
using ShouldYield = std::function<bool(const std::set<Id>& stragglers)>;

/// Not thread-safe. Connections to the nodes stay open from one batch to the next.
class BatchRunner {
 public:
  /// `running_batches` counts the running batches of all groups, which share --repair-rate.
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
  // The cached result of the last MTU probe: its nodes, its time, and the largest datagram size
  // that got through.
  std::set<Id> sized_for_;
  Time sized_at_;
  uint32_t passing_bytes_ = 0;
};

}  // namespace mendcast::controller
