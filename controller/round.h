// A round while it runs: its plan, and its meter. The record is saved with every batch, so both
// survive a restart.
#pragma once

#include "controller/crew.h"

namespace mendcast::controller {

/// One thread. Others see it through the group's Activity.
class Round {
 public:
  /// The group's round that was running when the controller last stopped, if one was.
  static Result<std::unique_ptr<Round>> resume(Context& context, const Group& group);

  /// Begins the clock and the meter of a round that is still to be planned.
  Round(Context& context, uint32_t group);

  /// Commits the code: the newcomers get their slots, and the slots their new rows. From then on
  /// all that is left to do is shards that are missing.
  Result<> commit(const Assignment& assignment, const std::vector<Matrix>& new_rows,
                  Strategy strategy, int bound_packets);

  const Assignment& assignment() const { return assignment_; }
  bool has_target(const Holding& holding) const;

  void meter(const Traffic& traffic);
  void note_multicast_failed();
  /// A byte of the batch's payload stands for `gain` bytes of objects.
  void begin_batch(double gain) { gain_ = gain; }
  /// Counts a write that the newcomers had nothing of before.
  void cover(const pb::Write& write);
  void end_batch(Transaction& change);

  /// Ends it as "done", or as "incomplete" with the names of what is left, or as `outcome`.
  Result<> end(const std::string& outcome = "");

 private:
  void save(Transaction& change);
  void publish();
  Result<> name_unrepaired(const Group& group);

  Context& context_;
  pb::Round record_;
  Assignment assignment_;
  Time began_ = Clock::now();
  Time saved_at_;
  double gain_ = 0;
  std::map<Id, uint64_t> fed_bytes_;  // by newcomer: how much of its ledger's cost is metered
};

/// Oldest first, the running ones as they stand.
Result<pb::Rounds> list_rounds(Context& context);

}  // namespace mendcast::controller
