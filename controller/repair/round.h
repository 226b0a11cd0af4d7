// A running repair round, with its plan and its traffic counters. The round's record is saved with
// every batch, so both survive a restart.
#pragma once

#include "common/model/states.h"
#include "common/theory/strategy.h"
#include "controller/members/ledger_replicator.h"
#include "controller/repair/activity.h"
#include "controller/repair/assignment.h"

namespace mendcast::controller {

/// Bytes of repair traffic. They are measured at the sockets, never derived from a formula.
struct Traffic {
  uint64_t payload_bytes = 0;
  uint64_t retransmit_bytes = 0;
  uint64_t wire_bytes = 0;
  uint64_t read_bytes = 0;  ///< Bytes read from the helpers' shards.
};

/// Not thread-safe. Other threads see the round's progress through the group's Activity.
class Round {
 public:
  /// Returns the group's round that was running when the controller last stopped, or null if none
  /// was.
  static Result<std::unique_ptr<Round>> resume(Catalog& catalog, const LedgerReplicator& replicator,
                                               Guarded<Activity>& activity, const Group& group);

  /// Starts timing a round and counting its traffic. The round is planned and committed later.
  Round(Catalog& catalog, const LedgerReplicator& replicator, Guarded<Activity>& activity,
        uint32_t group);

  /// Assigns the slots to the newcomers and records the slots' new generator rows, in one
  /// transaction. After that, the only remaining work is to build the missing shards.
  Result<> commit(const Assignment& assignment, const std::vector<Matrix>& new_rows,
                  Strategy strategy, int bound_packets);

  const Assignment& assignment() const { return assignment_; }
  bool has_target(const ShardLocation& shard) const;

  void meter(const Traffic& traffic);
  void note_multicast_failed();
  /// Starts a batch in which each byte of payload repairs `gain` bytes of objects.
  void begin_batch(double gain) { gain_ = gain; }
  /// Counts a write as repaired. Call it when the first newcomer stores a shard of that write.
  void cover(const pb::Write& write);
  void end_batch(Transaction& change);

  /// The number of consecutive passes over the round's shards that have failed.
  int failed_passes = 0;

  /// Ends the round as done, or as incomplete with the names of the objects that it could not
  /// repair.
  Result<> finish();
  Result<> end(RoundOutcome outcome);

 private:
  void save(Transaction& change);
  void publish();
  Result<> name_unrepaired(const Group& group);

  Catalog& catalog_;
  const LedgerReplicator& replicator_;
  Guarded<Activity>& activity_;
  pb::Round record_;
  Assignment assignment_;
  Time began_ = Clock::now();
  Time saved_at_;
  double gain_ = 0;
  // For each newcomer, how much of its ledger replication traffic has already been counted.
  std::map<Id, uint64_t> replicated_bytes_;
};

/// Returns the recorded rounds, oldest first. Running rounds show their current progress.
Result<pb::Rounds> list_rounds(const Catalog& catalog, const Activities& activities);

}  // namespace mendcast::controller
