#include "controller/history/standing.h"

namespace mendcast::controller {
namespace {

template <typename Terms>
bool is_within(const Terms& last_sequences, const pb::Cursor& copy) {
  const auto term = last_sequences.find(copy.term());
  return term != last_sequences.end() && copy.sequence() <= term->second;
}

bool is_prefix(const State& state, const pb::GroupRecord& record, const pb::Cursor& copy) {
  if (copy.term() == state.cluster.term()) return copy.sequence() <= record.sequence();
  if (copy.term() == record.recovered_term()) return copy.sequence() <= record.recovered_through();
  return is_within(*state.terms, copy);
}

}  // namespace

bool has_missed_retirement(const State& state, const pb::Cursor& retirement) {
  return retirement.group() > 0 && retirement.epoch() >= state.cluster.forced_epoch() &&
         !state.cluster.retired_groups().contains(retirement.group());
}

Standing standing_of(const State& state, const pb::Cursor& copy) {
  const pb::ClusterRecord& cluster = state.cluster;
  if (is_retired(cluster.retired_groups(), copy)) return Standing::obsolete;
  const bool is_settled = copy.epoch() < cluster.settled_epoch();
  const auto group = state.groups.find(copy.group());
  if (group == state.groups.end() || copy.epoch() < group->second.record.founding_epoch()) {
    if (was_missed(copy, cluster.forced_epoch(), 0)) return Standing::stranded;
    return is_settled ? Standing::obsolete : Standing::newer;
  }
  const pb::GroupRecord& record = group->second.record;
  if (missed_purge(copy, record.purged_through())) return Standing::outdated;
  if (is_prefix(state, record, copy)) return Standing::prefix;
  if (is_within(record.merged(), copy)) return Standing::outdated;
  if (was_missed(copy, cluster.forced_epoch(), record.forced_after())) return Standing::newer;
  return is_settled || copy.sequence() <= record.recovered_through() ? Standing::outdated
                                                                     : Standing::newer;
}

}  // namespace mendcast::controller
