// A repair round's record, with its plan and its traffic counters. It is saved in the catalog as
// the round proceeds, so both survive a restart.
#pragma once

#include "common/model/states.h"
#include "controller/catalog/catalog.h"
#include "controller/repair/activity.h"
#include "controller/repair/batch.h"
#include "controller/scrub/audit.h"

namespace mendcast::controller {

/// Not thread-safe. Other threads see the round's progress through the group's Activity.
class Round {
 public:
  /// Starts timing a round and counting its traffic. The round is planned and committed later.
  Round(uint32_t group, Time now, int64_t unix_ms);
  /// Continues a round that was running when the controller last stopped.
  static Result<Round> resume(const pb::Round& saved, const Code& code, Time now, int64_t unix_ms);

  /// Assigns the slots to the newcomers and records the slots' new generator rows. After that, the
  /// only remaining work is to build the missing shards.
  Result<> commit(Transaction& change, const SlotPolicy& policy, Assignment assignment,
                  const std::vector<Matrix>& new_rows);

  const Assignment& assignment() const { return assignment_; }
  /// Returns what the targets' slots were before the round.
  std::vector<ShardLocation> replaced() const;
  bool has_target(const ShardLocation& shard) const;

  void meter(const Traffic& traffic);
  /// Counts writes as repaired, once the first newcomer has stored their shards.
  void cover(const FoundWrites& writes);
  /// Returns the bytes of objects that are still to be repaired.
  uint64_t remaining_bytes() const;
  /// Returns the record without the plan.
  pb::Round summary(Time now) const;
  void save(Transaction& change, Time now);

  /// Notes the names of the objects that some newcomer has no shard of.
  Result<> name_unrepaired(const Catalog& catalog, const Group& group);
  void end(Transaction& change, RoundOutcome outcome, Time now);
  /// Ends the round, and gives its slots back to the nodes that it has replaced.
  Result<> cancel(Transaction& change, const SlotPolicy& policy, uint64_t saved_bytes, Time now);
  /// Logs that the round has started, or how it has ended.
  void log_state() const;

  pb::Round record;

 private:
  Assignment assignment_;
  Time began_;
};

/// Returns the record of the group's latest round, which is empty if there is none.
Result<pb::Round> last_round_of(kv::Reader& store, uint32_t group);

/// Returns the recorded rounds, oldest first. Running rounds show their current progress.
Result<pb::Rounds> list_rounds(const Catalog& catalog, const Activities& activities);

}  // namespace mendcast::controller
