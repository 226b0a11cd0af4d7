// A round while it runs: its plan, and its meter. The record is saved with every batch, so both
// survive a restart.
#pragma once

#include "common/model/states.h"
#include "common/theory/strategy.h"
#include "controller/members/ledger_replicator.h"
#include "controller/repair/activity.h"
#include "controller/repair/assignment.h"

namespace mendcast::controller {

/// Counted at the sockets, and never derived from a formula.
struct Traffic {
  uint64_t payload_bytes = 0;
  uint64_t retransmit_bytes = 0;
  uint64_t wire_bytes = 0;
  uint64_t read_bytes = 0;  ///< From the helpers' shards.
};

/// One thread. Others see it through the group's Activity.
class Round {
 public:
  /// The group's round that was running when the controller last stopped, if one was.
  static Result<std::unique_ptr<Round>> resume(Catalog& catalog, const LedgerReplicator& replicator,
                                               Guarded<Activity>& activity, const Group& group);

  /// Begins the clock and the meter of a round that is still to be planned.
  Round(Catalog& catalog, const LedgerReplicator& replicator, Guarded<Activity>& activity,
        uint32_t group);

  /// Commits the code: the newcomers get their slots, and the slots their new rows. From then on
  /// all that is left to do is shards that are missing.
  Result<> commit(const Assignment& assignment, const std::vector<Matrix>& new_rows,
                  Strategy strategy, int bound_packets);

  const Assignment& assignment() const { return assignment_; }
  bool has_target(const ShardLocation& shard_location) const;

  void meter(const Traffic& traffic);
  void note_multicast_failed();
  /// A byte of the batch's payload stands for `gain` bytes of objects.
  void begin_batch(double gain) { gain_ = gain; }
  /// Counts a write that the newcomers had nothing of before.
  void cover(const pb::Write& write);
  void end_batch(Transaction& change);

  /// How many passes over its shards have failed in a row.
  int failed_passes = 0;

  /// Ends the round as done, or as incomplete with the names of the objects that are left.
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
  std::map<Id, uint64_t>
      replicated_bytes_;  // by newcomer: how much of its ledger's cost is metered
};

/// Oldest first, the running ones as they stand.
Result<pb::Rounds> list_rounds(const Catalog& catalog, const Activities& activities);

}  // namespace mendcast::controller
