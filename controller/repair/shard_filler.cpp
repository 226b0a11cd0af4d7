#include "controller/repair/shard_filler.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "controller/members/disk_space.h"
#include "controller/repair/policy.h"

namespace mendcast::controller {
namespace {

// One target that is deaf or full stalls all who share its datagrams, so each then goes alone.
constexpr int failures_before_splitting = 2;
constexpr uint64_t slow_batch_bytes = 4 * MiB;

// Cuts a page of writes down to a batch whose shards fit in `free_space`, so that one object which
// is too large stops no other. Gives the id of the last write that it has dealt with.
Id bound_batch(std::vector<pb::Write>& writes, const Code& code, uint64_t max_bytes,
               const DiskSpace& free_space, uint64_t& left_out) {
  std::vector<pb::Write> page = std::exchange(writes, {});
  Id last;
  uint64_t bytes = 0;
  for (pb::Write& write : page) {
    const uint64_t size = write.object().size();
    if (!writes.empty() && bytes + size > max_bytes) break;
    last = write.id();
    if (!free_space.holds(space_needed(code, bytes + size, writes.size() + 1))) {
      ++left_out;
      continue;
    }
    bytes += size;
    writes.push_back(std::move(write));
  }
  return last;
}

// All stand still between batches, and a failure wastes one. So they grow only while they are
// quick.
uint64_t next_batch_bytes(uint64_t bytes, Duration taken) {
  return std::clamp<uint64_t>(taken < limits::quick_batch_time ? 2 * bytes : bytes / 2,
                              limits::min_batch_bytes, limits::max_batch_bytes);
}

uint64_t last_session(const MembershipView& members) {
  uint64_t last = 0;
  for (const auto& [node, member] : members.by_id()) last = std::max(last, member.session);
  return last;
}

// A batch that serves several targets at once counts as what it is for the first.
void meter_outside_round(Transaction& change, uint32_t group, const ShardLocation& target,
                         const ShardLocations& before, uint64_t bytes) {
  if (bytes == 0) return;
  pb::RebuildBytes& sent = *change.edit_cluster().mutable_rebuild_bytes();
  if (!change.state().group(group).is_current(target)) {
    sent.set_drain(sent.drain() + bytes);
  } else if (before.contains(target.as_damaged())) {
    sent.set_rebuild(sent.rebuild() + bytes);
  } else {
    sent.set_backfill(sent.backfill() + bytes);
  }
}

}  // namespace

Result<bool> ShardFiller::fill_round(Round& round) {
  Pass pass{
      .round = &round,
      .covers =
          [&](const ShardLocation& shard_location) { return round.has_target(shard_location); },
      .should_yield = [] { return false; },
      .failures = round.failed_passes};
  return run(pass);
}

Result<> ShardFiller::fill_rest(const Round* running, const std::function<bool()>& should_yield) {
  Pass pass{.round = nullptr,
            .covers =
                [&](const ShardLocation& shard_location) {
                  return running == nullptr || !running->has_target(shard_location);
                },
            .should_yield = should_yield,
            .failures = failures_outside_rounds_};
  const bool had_multicast = !prober_.multicast_failed();
  TRY(run(pass));
  if (had_multicast && prober_.multicast_failed()) TRY(run(pass));
  return {};
}

Result<bool> ShardFiller::run(Pass& pass) {
  const Snapshot state = catalog_.state();
  const Group& group = state->group(group_);
  std::vector<const std::pair<const Id, Placement>*> placements;
  placements.reserve(group.placements.size());
  for (const auto& entry : group.placements) placements.push_back(&entry);
  // Those most at risk come first, and what only slow nodes lack comes last.
  const std::vector<ShardLocation> wanted = group.wanted();
  const MembershipView at_first = membership_.view();
  std::ranges::stable_sort(placements, {}, [&](const auto* entry) {
    const ShardLocations& shard_locations = entry->second.shard_locations;
    const bool is_for_slow = std::ranges::all_of(wanted, [&](const ShardLocation& shard_location) {
      return shard_locations.contains(shard_location) || !at_first.is_up(shard_location.node) ||
             at_first[shard_location.node].is_impaired();
    });
    return std::pair(is_for_slow, shard_locations.size());
  });

  bool moved = false;
  std::optional<Error> trouble;
  for (const auto* entry : placements) {
    const ShardLocations& shard_locations = entry->second.shard_locations;
    std::vector<ShardLocation> lacking = wanted;
    std::erase_if(lacking, [&](const ShardLocation& shard_location) {
      return shard_locations.contains(shard_location) || !pass.covers(shard_location);
    });
    if (lacking.empty()) continue;
    const MembershipView members = membership_.view();
    std::erase_if(lacking, [&](const ShardLocation& shard_location) {
      return !members.is_healthy(shard_location.node);
    });

    if (pass.round == nullptr)
      std::ranges::stable_partition(lacking, [&](const ShardLocation& shard_location) {
        return !members[shard_location.node].is_impaired();
      });

    // With too few shards for a rebuild, one target may still be served by a plain copy.
    const bool together =
        pass.failures < failures_before_splitting &&
        margin_of(*state, group, members, shard_locations).nodes >= 0 &&
        (pass.round != nullptr || std::ranges::none_of(
                                      lacking,
                                      [&](const ShardLocation& shard_location) {
                                        return members[shard_location.node].is_impaired();
                                      }));
    const size_t step = together ? lacking.size() : 1;
    for (size_t first = 0; first < lacking.size() && !stop_.stop_requested() && !pass.yielded;
         first += step) {
      const Result<bool> filled =
          fill_targets(pass, group, entry->first, {&lacking[first], &lacking[first] + step});
      if (!filled) trouble = filled.error();
      moved = moved || (filled && *filled);
    }
  }
  pass.failures = trouble ? pass.failures + 1 : 0;
  if (stop_.stop_requested()) return fail(ErrorKind::unavailable, "the controller is stopping");
  if (trouble) return *trouble;
  return moved;
}

bool ShardFiller::fits_plan(const Round* round, const std::vector<ShardLocation>& targets,
                            const ShardLocations& shard_locations) const {
  return round != nullptr && targets == round->assignment().targets &&
         selector_.can_serve(round->assignment(), shard_locations, membership_.view());
}

// By the round's own plan if all its helpers can serve, and otherwise by an exact rebuild.
Result<bool> ShardFiller::fill_targets(Pass& pass, const Group& group, const Id& placement,
                                       std::vector<ShardLocation> targets) {
  const MembershipView members = membership_.view();
  const ShardLocations& shard_locations = group.placements.at(placement).shard_locations;
  std::optional<Assignment> assignment;
  if (fits_plan(pass.round, targets, shard_locations)) {
    assignment = pass.round->assignment();
  } else {
    assignment = TRY(
        selector_.plan_exact_rebuild(catalog_.store(), group, members, shard_locations, targets));
  }
  if (!assignment) return salvage(pass, group, placement, targets[0]);

  if (pass.round != nullptr && prober_.multicast_failed() && assignment->plan.multicasts())
    pass.round->note_multicast_failed();
  if (prober_.multicast_failed() || !multicasts(settings_.strategy))
    assignment->plan = without_multicast(assignment->plan);
  return run_batches(pass, group, placement, *assignment);
}

// With too few sound shards, each stripe may still have enough sound rows among the damaged ones.
Result<bool> ShardFiller::salvage(Pass& pass, const Group& group, const Id& placement,
                                  const ShardLocation& target) {
  const MembershipView members = membership_.view();
  const Placement& before = group.placements.at(placement);
  const std::string key = salvage_key(before, members);
  if (activity_.copy().beyond_salvage[placement] == key) return false;
  // Every source must answer, so one that has just made a batch fail is left out for now.
  ShardLocations sources = before.shard_locations;
  const bool is_partial =
      std::erase_if(sources, [&](const ShardLocation& source) {
        return members.can_help(source.node) && selector_.is_avoided(source.node);
      }) > 0;
  const auto assignment = TRY(plan_salvage(catalog_.store(), group, members, sources, target));
  const bool moved = assignment && TRY(run_batches(pass, group, placement, *assignment));
  if (is_partial && !moved)
    return fail(ErrorKind::unavailable,
                "some objects need the shards of a node that has failed to send them");
  const Snapshot state = catalog_.state();
  activity_.with([&](Activity& activity) {
    if (!is_partial && !pass.yielded) activity.beyond_salvage[placement] = key;
    std::erase_if(activity.beyond_salvage, [&](const auto& entry) {
      return !state->group(group_).placements.contains(entry.first);
    });
  });
  return moved;
}

Result<bool> ShardFiller::run_batches(Pass& pass, const Group& group, const Id& placement,
                                      const Assignment& assignment) {
  const ShardLocations& shard_locations = group.placements.at(placement).shard_locations;
  const bool began_on_plan = fits_plan(pass.round, assignment.targets, shard_locations);
  bool moved = false;
  uint64_t left_out = 0;
  Id fullest;
  const auto any_target = [&](bool (Member::*test)() const) {
    const MembershipView members = membership_.view();
    return std::ranges::any_of(assignment.targets, [&](const ShardLocation& target) {
      return (members[target.node].*test)();
    });
  };
  // A slow node gets one small batch in each pass, and gives way to a node that joins.
  const bool takes_turns = pass.round == nullptr && any_target(&Member::is_impaired);
  uint64_t batch_bytes = takes_turns ? slow_batch_bytes : limits::min_batch_bytes;
  for (Id after; !pass.yielded;) {
    std::vector<pb::Write> writes =
        TRY(catalog_.writes_in(group_, placement, after, limits::batch_objects));
    if (writes.empty()) break;
    const MembershipView members = membership_.view();
    const ShardLocation& tightest =
        *std::ranges::min_element(assignment.targets, {}, [&](const ShardLocation& target) {
          const DiskSpace& free_space = members[target.node].free_space;
          return std::pair(std::min<uint64_t>(free_space.files, limits::batch_objects),
                           free_space.bytes);
        });
    const uint64_t left_out_before = left_out;
    after =
        bound_batch(writes, group.code, batch_bytes, members[tightest.node].free_space, left_out);
    if (left_out > left_out_before) fullest = tightest.node;
    if (writes.empty()) continue;

    if (pass.round != nullptr)
      pass.round->begin_batch(static_cast<double>(group.code.columns()) /
                              assignment.plan.rows_sent());
    const Time began = Clock::now();
    std::set<Id> dispensable;
    const BatchOutcome outcome =
        runner_.run(assignment, writes, pass.round, [&](const std::set<Id>& stragglers) {
          if (selector_.can_do_without(stragglers, group.code, shard_locations, membership_.view()))
            dispensable = stragglers;
          // A target whose disk hangs would say for ever that it is syncing.
          return !dispensable.empty() || pass.should_yield() || any_target(&Member::is_unhealthy) ||
                 (takes_turns && last_session(membership_.view()) > last_session(members));
        });
    batch_bytes = next_batch_bytes(batch_bytes, Clock::now() - began);
    TRY(record(pass.round, assignment, shard_locations, writes, outcome));
    moved = TRY(examine_faults(writes, outcome)) || moved || !outcome.stored.empty();
    if (outcome.stalled && assignment.plan.multicasts()) {
      TRY(prober_.probe(assignment, pass.round));
      if (prober_.multicast_failed()) return true;
    }
    if (outcome.error) {
      selector_.avoid(outcome.culprits);
      return *outcome.error;
    }
    if (!dispensable.empty()) return go_round(dispensable);
    pass.yielded = pass.should_yield();
    if (outcome.yielded && takes_turns) pass.yielded = true;
    if (outcome.yielded && !pass.yielded)
      return fail(ErrorKind::unavailable, "a node fell sick while it was taking shards");
    if (takes_turns && !outcome.stored.empty()) break;
    // A helper that was passed over for a moment must not cost the rest of the round its plan.
    if (moved && !began_on_plan && fits_plan(pass.round, assignment.targets, shard_locations))
      break;
  }
  if (left_out == 0) return moved;
  return fail(ErrorKind::no_space,
              "{} has no room for {}; free some of its disk, or add a larger spare",
              catalog_.state()->node(fullest).name(), counted(left_out, "shard"));
}

// The next pass makes the same rows by an exact rebuild from the others.
Error ShardFiller::go_round(const std::set<Id>& stragglers) {
  selector_.avoid(stragglers);
  std::vector<std::string> names;
  for (const Id& node : stragglers) {
    membership_.note_slow(node);
    names.push_back(catalog_.state()->node(node).name());
  }
  return fail(ErrorKind::unavailable, "repair only waits for {}, and goes on without", join(names));
}

Result<> ShardFiller::record(Round* round, const Assignment& assignment,
                             const ShardLocations& before, const std::vector<pb::Write>& writes,
                             const BatchOutcome& outcome) {
  const auto is_target = [&](const ShardLocation& shard_location) {
    return round->has_target(shard_location.as_damaged(false));
  };
  return catalog_.update([&](Transaction& change) -> Result<> {
    for (const auto& [position, made] : outcome.stored) {
      const pb::Write& write = writes[position];
      const std::optional<ShardLocations> now = TRY(change.shard_locations_of(group_, write.id()));
      if (round != nullptr && (!now || std::ranges::none_of(*now, is_target))) round->cover(write);
      TRY(change.update_locations(group_, write.id(), made, {}));
    }
    if (round != nullptr) round->end_batch(change);
    if (round == nullptr)
      meter_outside_round(change, group_, assignment.targets[0], before, outcome.wire_bytes);
    return {};
  });
}

// A shard is marked on its own node's word alone. If that finds it sound, the bad rows came from
// the node's memory, and others are asked first from now on.
Result<bool> ShardFiller::examine_faults(const std::vector<pb::Write>& writes,
                                         const BatchOutcome& outcome) {
  std::map<ShardLocation, std::vector<Id>> suspects;
  for (const auto& [position, source] : outcome.faults) {
    if (!source.damaged &&
        TRY(load_write(catalog_.store(), keys::write(group_, writes[position].id())))) {
      suspects[source].push_back(writes[position].id());
    }
  }
  for (const auto& [source, its_writes] : suspects) {
    const CheckResult checked = TRY(checker_.check(group_, source, its_writes, 0, stop_));
    checker_.keep_for_report(checked.findings);
    if (!checked.findings.empty()) continue;
    const std::string name = catalog_.state()->node(source.node).name();
    selector_.avoid({source.node});
    return fail(ErrorKind::corrupt, "{} sent bad rows from a sound shard; suspect its memory",
                name);
  }
  return !suspects.empty();
}

}  // namespace mendcast::controller
