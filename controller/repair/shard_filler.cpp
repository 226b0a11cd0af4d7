#include "controller/repair/shard_filler.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "controller/members/disk_space.h"
#include "controller/repair/policy.h"

namespace mendcast::controller {
namespace {

// A target that is full or receives nothing stalls every target that shares its datagrams. After
// this many failed passes, the targets are therefore repaired one at a time.
constexpr int failures_before_splitting = 2;
constexpr uint64_t slow_batch_bytes = 4 * MiB;

// Trims `writes` to a batch whose shards fit in `free_space`. A write that does not fit is skipped
// and counted in `left_out`, so that one oversized object does not block the others. Returns the id
// of the last write that was included or skipped.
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

// Nodes are idle between batches, which favours large ones, but a failed batch is sent again. So
// batches grow only while they finish quickly.
uint64_t next_batch_bytes(uint64_t bytes, Duration taken) {
  return std::clamp<uint64_t>(taken < limits::repair_batch_target_time ? 2 * bytes : bytes / 2,
                              limits::min_repair_batch_bytes, limits::max_repair_batch_bytes);
}

uint64_t last_session(const MembershipView& members) {
  uint64_t last = 0;
  for (const auto& [node, member] : members.by_id()) last = std::max(last, member.session);
  return last;
}

// Adds `bytes` to the drain, rebuild or backfill total. A batch with several targets is classified
// by its first target.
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
  Pass pass{.round = &round,
            .covers = [&](const ShardLocation& shard) { return round.has_target(shard); },
            .should_yield = [] { return false; },
            .failures = round.failed_passes};
  return run(pass);
}

Result<> ShardFiller::fill_rest(const Round* running, const std::function<bool()>& should_yield) {
  Pass pass{.round = nullptr,
            .covers =
                [&](const ShardLocation& shard) {
                  return running == nullptr || !running->has_target(shard);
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
  // Repair the placements with the fewest shards first. Placements that lack shards only on slow,
  // unhealthy or down nodes go last.
  const std::vector<ShardLocation> wanted = group.wanted();
  const MembershipView initial_members = membership_.view();
  std::ranges::stable_sort(placements, {}, [&](const auto* entry) {
    const ShardLocations& shard_locations = entry->second.shard_locations;
    const bool is_for_slow = std::ranges::all_of(wanted, [&](const ShardLocation& shard) {
      return shard_locations.contains(shard) || !initial_members.is_up(shard.node) ||
             initial_members[shard.node].is_impaired();
    });
    return std::pair(is_for_slow, shard_locations.size());
  });

  bool moved = false;
  std::optional<Error> error;
  for (const auto* entry : placements) {
    const ShardLocations& shard_locations = entry->second.shard_locations;
    std::vector<ShardLocation> lacking = wanted;
    std::erase_if(lacking, [&](const ShardLocation& shard) {
      return shard_locations.contains(shard) || !pass.covers(shard);
    });
    if (lacking.empty()) continue;
    const MembershipView members = membership_.view();
    std::erase_if(lacking,
                  [&](const ShardLocation& shard) { return !members.is_healthy(shard.node); });

    if (pass.round == nullptr)
      std::ranges::stable_partition(
          lacking, [&](const ShardLocation& shard) { return !members[shard.node].is_impaired(); });

    // With too few shards for a rebuild, one target may still be served by a plain copy.
    const bool together = pass.failures < failures_before_splitting &&
                          margin_of(*state, group, members, shard_locations).nodes >= 0 &&
                          (pass.round != nullptr || std::ranges::none_of(
                                                        lacking,
                                                        [&](const ShardLocation& shard) {
                                                          return members[shard.node].is_impaired();
                                                        }));
    const size_t step = together ? lacking.size() : 1;
    for (size_t first = 0; first < lacking.size() && !stop_.stop_requested() && !pass.yielded;
         first += step) {
      const Result<bool> filled =
          fill_targets(pass, group, entry->first, {&lacking[first], &lacking[first] + step});
      if (!filled) error = filled.error();
      moved = moved || (filled && *filled);
    }
  }
  pass.failures = error ? pass.failures + 1 : 0;
  if (stop_.stop_requested()) return fail(ErrorKind::unavailable, "the controller is stopping");
  if (error) return *error;
  return moved;
}

bool ShardFiller::fits_plan(const Round* round, const std::vector<ShardLocation>& targets,
                            const ShardLocations& shard_locations) const {
  return round != nullptr && targets == round->assignment().targets &&
         selector_.can_serve(round->assignment(), shard_locations, membership_.view());
}

// Builds the shards of `targets` with the round's plan if all its helpers are usable, and with an
// exact rebuild otherwise.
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
    assignment->plan = cheapest_unicast_form(assignment->plan);
  return run_batches(pass, group, placement, *assignment);
}

// Rebuilds `target` when too few shards are intact. Each stripe may still have enough valid rows
// once the damaged shards are included.
Result<bool> ShardFiller::salvage(Pass& pass, const Group& group, const Id& placement,
                                  const ShardLocation& target) {
  const MembershipView members = membership_.view();
  const Placement& before = group.placements.at(placement);
  const std::string key = salvage_key(before, members);
  if (activity_.copy().tried_salvages[placement] == key) return false;
  // Every source must answer, so one that has just made a batch fail is left out for now.
  ShardLocations sources = before.shard_locations;
  const bool is_partial =
      std::erase_if(sources, [&](const ShardLocation& source) {
        return members.can_help(source.node) && selector_.is_avoided(source.node);
      }) > 0;
  const auto assignment = TRY(plan_salvage(catalog_.store(), group, members, sources, target));
  const bool moved = assignment && TRY(run_batches(pass, group, placement, *assignment));
  if (is_partial && !moved)
    return fail(
        ErrorKind::unavailable,
        "some objects can only be rebuilt from a node that has just failed to send its shards");
  const Snapshot state = catalog_.state();
  activity_.with([&](Activity& activity) {
    if (!is_partial && !pass.yielded) activity.tried_salvages[placement] = key;
    std::erase_if(activity.tried_salvages, [&](const auto& entry) {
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
  // A slow target gets only one small batch in each pass, and that batch yields when a node joins.
  const bool takes_turns = pass.round == nullptr && any_target(&Member::is_impaired);
  uint64_t batch_bytes = takes_turns ? slow_batch_bytes : limits::min_repair_batch_bytes;
  for (Id after; !pass.yielded;) {
    std::vector<pb::Write> writes =
        TRY(catalog_.writes_in(group_, placement, after, limits::repair_batch_objects));
    if (writes.empty()) break;
    const MembershipView members = membership_.view();
    const ShardLocation& tightest =
        *std::ranges::min_element(assignment.targets, {}, [&](const ShardLocation& target) {
          const DiskSpace& free_space = members[target.node].free_space;
          return std::pair(std::min<uint64_t>(free_space.files, limits::repair_batch_objects),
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
          // Stop if a target becomes unhealthy. One with a hung disk would report forever that it
          // is syncing.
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
    if (!dispensable.empty()) return drop_stragglers(dispensable);
    pass.yielded = pass.should_yield();
    if (outcome.yielded && takes_turns) pass.yielded = true;
    if (outcome.yielded && !pass.yielded)
      return fail(ErrorKind::unavailable, "a node became unhealthy while it was receiving shards");
    if (takes_turns && !outcome.stored.empty()) break;
    // Return to the round's cheaper plan as soon as all its helpers are usable again.
    if (moved && !began_on_plan && fits_plan(pass.round, assignment.targets, shard_locations))
      break;
  }
  if (left_out == 0) return moved;
  return fail(
      ErrorKind::no_space,
      "{} does not have enough free space for {}; free up space on its disk, or add a larger spare",
      catalog_.state()->node(fullest).name(), counted(left_out, "shard"));
}

// Marks `stragglers` as slow and avoids them. The next pass builds the same rows with an exact
// rebuild from the other nodes.
Error ShardFiller::drop_stragglers(const std::set<Id>& stragglers) {
  selector_.avoid(stragglers);
  std::vector<std::string> names;
  for (const Id& node : stragglers) {
    membership_.note_slow(node);
    names.push_back(catalog_.state()->node(node).name());
  }
  return fail(ErrorKind::unavailable, "{} {} slowing repair down; continuing without {}",
              join(names), names.size() == 1 ? "is" : "are", names.size() == 1 ? "it" : "them");
}

Result<> ShardFiller::record(Round* round, const Assignment& assignment,
                             const ShardLocations& before, const std::vector<pb::Write>& writes,
                             const BatchOutcome& outcome) {
  const auto is_target = [&](const ShardLocation& shard) {
    return round->has_target(shard.as_damaged(false));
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

// Has the sources of corrupt rows verify their shards, since a shard is marked as damaged only when
// its own node confirms it. If the shard is valid, the rows were corrupted in the node's memory,
// and the node is avoided for a while. Returns true if any damage was found.
Result<bool> ShardFiller::examine_faults(const std::vector<pb::Write>& writes,
                                         const BatchOutcome& outcome) {
  std::map<ShardLocation, std::vector<Id>> suspects;
  for (const auto& [position, source] : outcome.faults) {
    if (!source.damaged &&
        TRY(load_write(catalog_.store(), keys::write(group_, writes[position].id())))) {
      suspects[source].push_back(writes[position].id());
    }
  }
  for (const auto& [source, suspect_writes] : suspects) {
    const CheckResult checked = TRY(checker_.check(group_, source, suspect_writes, 0, stop_));
    checker_.keep_for_report(checked.findings);
    if (!checked.findings.empty()) continue;
    const std::string name = catalog_.state()->node(source.node).name();
    selector_.avoid({source.node});
    return fail(ErrorKind::corrupt,
                "{} sent corrupt rows from a valid shard; its memory may be faulty", name);
  }
  return !suspects.empty();
}

}  // namespace mendcast::controller
