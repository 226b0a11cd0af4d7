// Makes the shards that a group lacks. It keeps no list of work: what is missing is read from the
// catalog's placements, so a crash, a racing put and a dead helper all need the same next step.
#pragma once

#include "controller/casting.h"
#include "controller/round.h"

namespace mendcast::controller {

/// One thread.
class Mender {
 public:
  Mender(Context& context, uint32_t group, std::stop_token stop);

  /// Takes up the round that a restart cut short.
  Result<> resume();

  /// Probes, plans and commits a round that gives `slots` to spares.
  Result<> start_round(const std::vector<int>& slots);

  /// Goes once over all that can be made now, the round's shards first, and ends the round when
  /// nothing more can be done for it. After a failure, a later call tries another way.
  /// Outside a round, it gives way between batches if `is_wanted_elsewhere` says so.
  Result<> mend(const std::function<bool()>& is_wanted_elsewhere);

 private:
  /// Makes the round's shards, or else all the others. Gives whether anything was made or learnt.
  Result<bool> pass(bool for_round);
  Result<bool> mend_targets(const Group& group, const Id& placement, std::vector<Holding> targets);
  Result<bool> mend_placement(const Group& group, const Id& placement,
                              const Assignment& assignment);
  Result<> record(const std::vector<pb::Write>& writes, const BatchOutcome& outcome);
  Result<bool> examine_faults(const std::vector<pb::Write>& writes, const BatchOutcome& outcome);
  Result<> probe(const Assignment& assignment);
  Error setback(const BatchOutcome& outcome);
  Result<> settle_round();

  Context& context_;
  const uint32_t group_;
  const std::stop_token stop_;
  Casting casting_;
  std::unique_ptr<Round> round_;
  Round* meter_ = nullptr;  // the round that traffic is now charged to, if any
  Crew crew_;
  std::map<bool, int> failed_passes_;  // in a row, by whether they were a round's
  std::function<bool()> is_wanted_elsewhere_;
  bool giving_way_ = false;
  bool multicast_failed_ = false;
};

}  // namespace mendcast::controller
