#include "controller/status/status.h"

#include <algorithm>

#include "common/base/text.h"
#include "common/report/round_figures.h"
#include "controller/members/disk_space.h"
#include "controller/members/spares.h"
#include "controller/repair/policy.h"
#include "controller/repair/round.h"
#include "controller/status/problems.h"

namespace mendcast::controller {
namespace {

constexpr size_t unreadable_names_shown = 20;

struct View {
  const Catalog& catalog;
  const RepairSettings& settings;
  const State& state;
  const MembershipView& members;
};

// Until a salvage has been tried, the damaged shards may well have enough sound rows.
Margin margin_with_salvage(const View& view, const Group& group, const Activity& activity,
                           const Id& id, const Placement& placement) {
  const Margin margin = margin_of(view.state, group, view.members, placement.shard_locations);
  const auto tried = activity.beyond_salvage.find(id);
  if (margin.nodes >= 0 || (tried != activity.beyond_salvage.end() &&
                            tried->second == salvage_key(placement, view.members)))
    return margin;
  ShardLocations any;
  for (const ShardLocation& shard_location : placement.shard_locations)
    any.insert(shard_location.as_damaged(false));
  return margin_of(view.state, group, view.members, any).nodes >= 0 ? Margin{0, 0} : margin;
}

Result<> count_shards(const View& view, const Group& group, const Activity& activity,
                      pb::Status::Group& out) {
  ShardLocations slots;
  for (int slot = 0; slot < group.code.n; ++slot) slots.insert(group.current(slot));
  Margin least = margin_of(view.state, group, view.members, slots);
  for (const auto& [id, placement] : group.placements) {
    out.set_objects(out.objects() + placement.writes);
    out.set_bytes(out.bytes() + placement.bytes);
    const Margin margin = margin_with_salvage(view, group, activity, id, placement);
    for (const ShardLocation& shard_location : slots) {
      if (placement.shard_locations.contains(shard_location) &&
          view.members.is_up(shard_location.node))
        continue;
      out.set_missing_shards(out.missing_shards() + placement.writes);
      if (view.members.is_healthy(shard_location.node) && margin.nodes >= 0) out.set_busy(true);
    }
    least = {std::min(least.nodes, margin.nodes), std::min(least.hosts, margin.hosts)};
    if (margin.nodes >= 0) continue;
    out.set_unreadable_objects(out.unreadable_objects() + placement.writes);
    const size_t free_space = unreadable_names_shown - out.unreadable_names_size();
    if (free_space == 0) continue;
    for (const pb::Write& write : TRY(view.catalog.writes_in(group.id, id, "", free_space)))
      out.add_unreadable_names(write.object().name());
  }
  out.set_node_losses_survived(least.nodes);
  out.set_host_losses_survived(least.hosts);
  return {};
}

std::string describe(const View& view, const Group& group, const Activity& activity,
                     const pb::Status::Group& counts, bool audited) {
  const Decision decision = decide(view.state, group, view.members, view.settings,
                                   activity.repair_at_once, activity.unfinished);
  std::vector<std::string> parts;
  if (activity.round) {
    parts.push_back(fmt::format(
        "round {} is {}% done, with {} sending to {}", activity.round->number(),
        static_cast<int>(100 * report::progress(*activity.round)),
        counted(activity.round->helpers_size(), "helper"),
        join({activity.round->newcomers().begin(), activity.round->newcomers().end()})));
  } else if (!decision.replace.empty()) {
    parts.emplace_back("a round is about to start");
  } else if (!decision.reason.empty()) {
    parts.push_back(decision.reason);
  } else if (!audited) {
    parts.emplace_back("checking the shards of nodes that have just joined");
  } else if (counts.missing_shards() > 0 && counts.unreadable_objects() == 0) {
    parts.push_back("filling in " + counted(counts.missing_shards(), "missing shard"));
  }
  for (const ShardLocation& successor : group.wanted()) {
    if (group.is_current(successor)) continue;
    parts.push_back(fmt::format("draining {} to {}",
                                view.state.node(group.current(successor.slot).node).name(),
                                view.state.node(successor.node).name()));
    const ShardLocation damaged = group.current(successor.slot).as_damaged();
    if (counts.unreadable_objects() > 0 &&
        std::ranges::any_of(group.placements, [&](const auto& entry) {
          return entry.second.shard_locations.contains(damaged);
        }))
      parts.emplace_back(
          "that waits until its damaged shards can be rebuilt, or their objects are removed");
  }
  if (counts.unreadable_objects() > 0)
    parts.push_back(fmt::format("too few shards are within reach for {}",
                                counted(counts.unreadable_objects(), "object")));
  for (const Id& node : group.holders()) {
    const Problem problem = problem_of(view.state, view.members, node);
    if (!problem.makes_unhealthy()) continue;
    parts.push_back(view.state.node(node).name() + ": " + problem.text);
    break;  // each node has its own
  }
  if (!activity.obstacle.empty()) parts.push_back("held up: " + activity.obstacle);
  if (activity.multicast_failed)
    parts.emplace_back("multicast does not pass, so repair goes by unicast");
  return join(parts, "; ");
}

Result<pb::Status::Group> group_status(const View& view, const Group& group,
                                       const Activity& activity) {
  pb::Status::Group out;
  out.set_id(group.id);
  *out.mutable_code() = group.layout.code();
  out.set_draining(group.record.draining());
  out.set_multicast_failed(activity.multicast_failed);
  TRY(count_shards(view, group, activity, out));
  const bool audited = std::ranges::all_of(group.holders(), [&](const Id& node) {
    return !view.members.is_healthy(node) || activity.is_audited(node, view.members);
  });
  const int up = view.members.count_up(group.holders());
  const bool is_any_unhealthy = std::ranges::any_of(group.holders(), [&](const Id& node) {
    return problem_of(view.state, view.members, node).makes_unhealthy();
  });
  const bool whole =
      up == group.code.n && !is_any_unhealthy && audited && out.missing_shards() == 0;
  const Health health = up < group.code.k                         ? Health::unavailable
                        : activity.round                          ? Health::repairing
                        : audited && out.unreadable_objects() > 0 ? Health::unavailable
                        : whole                                   ? Health::healthy
                                                                  : Health::degraded;
  out.set_health(name_of(health));
  out.set_busy((out.busy() || !audited || activity.round || activity.repair_at_once) &&
               up >= group.code.k && !activity.stuck);
  out.set_activity(describe(view, group, activity, out, audited));
  return out;
}

bool has_space(const Group& group, const MembershipView& members) {
  return std::ranges::count_if(group.holders(), [&](const Id& node) {
           return members.is_healthy(node) && !is_full(members[node].free_space);
         }) >= group.code.write_quorum();
}

std::string why_writers_fail(const Group& group, const MembershipView& members) {
  const int unreached = std::ranges::count_if(group.holders(), [&](const Id& node) {
    return members.is_up(node) && members[node].unreached_for > Duration();
  });
  if (unreached == 0 ||
      members.count_healthy(group.holders()) - unreached >= group.code.write_quorum())
    return "";
  return fmt::format("a writer could not connect to {}; open their TCP ports to the clients",
                     counted(unreached, "node"));
}

std::string why_no_consent(const Group& group, const MembershipView& members) {
  const std::vector<Id> previous(group.layout.previous().begin(), group.layout.previous().end());
  if (previous.empty() || members.count_healthy(previous) >= group.code.k) return "";
  return fmt::format(
      "no write is taken until {} of the former holders have recorded the new ones, and {} can; "
      "mend the others, or if no other controller runs, restart this one with --force",
      group.code.k, members.count_healthy(previous));
}

pb::Status::Node node_status(const View& view, const pb::NodeRecord& record) {
  pb::Status::Node out;
  out.set_name(record.name());
  out.set_address(record.address());
  out.set_host(record.host());
  out.set_version(record.version());
  const Member& member = view.members[record.id()];
  *out.mutable_heartbeat() = member.heartbeat;
  out.mutable_heartbeat()->set_free_bytes(member.free_space.bytes);
  out.set_state(name_of(NodeState::spare));
  if (const auto assigned = view.state.slot_of(record.id())) {
    out.set_group(assigned->group);
    out.set_slot(assigned->slot);
    const bool draining =
        !view.state.group(assigned->group).layout.slots(assigned->slot).successor().empty();
    out.set_state(name_of(assigned->successor ? NodeState::filling
                          : draining          ? NodeState::draining
                                              : NodeState::active));
  }
  if (member.liveness == Liveness::down) out.set_state(name_of(NodeState::down));
  if (member.has_failed()) out.set_state(name_of(NodeState::failed));
  const Problem problem = problem_of(view.state, view.members, record.id());
  out.set_problem(problem.text);
  out.set_problem_kind(name_of(problem.kind));
  for (const auto& [id, group] : view.state.groups) {
    if (!group.is_followed_by(record.id())) continue;
    for (const auto& [placement_id, placement] : group.placements) {
      for (const ShardLocation& shard_location : placement.shard_locations) {
        if (shard_location.node != record.id()) continue;
        if (group.is_retired(shard_location))
          out.set_retired_shards(out.retired_shards() + placement.writes);
        if (!group.is_retired(shard_location)) out.set_shards(out.shards() + placement.writes);
      }
    }
  }
  return out;
}

}  // namespace

Result<pb::Rounds> StatusReporter::rounds() const { return list_rounds(catalog_, activities_); }

Result<pb::Status> StatusReporter::status(const std::string& no_puts) const {
  // A round shows in the activity before the catalog, and leaves the catalog before the activity.
  const Snapshot state = catalog_.state();
  std::map<uint32_t, Activity> activities = activities_.copy();
  const MembershipView members = membership_.view();
  const View view{catalog_, settings_, *state, members};

  pb::Status status;
  status.set_strategy(to_string(settings_.strategy));
  status.set_health(name_of(Health::healthy));
  status.set_rebalancing(state->cluster.rebalancing());
  status.set_group_size(state->cluster.code().n());
  status.set_rounds_ended(state->cluster.rounds());
  *status.mutable_rebuild_bytes() = state->cluster.rebuild_bytes();
  std::vector<std::string> doings;
  bool is_all_full = !state->groups.empty();
  for (const auto& [id, group] : state->groups) {
    if (state->cluster.recovering()) break;
    pb::Status::Group& out = *status.add_groups() = TRY(group_status(view, group, activities[id]));
    std::string no_writes = replicator_.why_no_writes(group);
    if (no_writes.empty()) no_writes = why_no_consent(group, members);
    if (no_writes.empty()) no_writes = why_writers_fail(group, members);
    const bool is_roomy = has_space(group, members);
    is_all_full = is_all_full && !is_roomy && has_write_quorum(group, members);
    out.set_writable(no_writes.empty() && is_roomy && no_puts.empty());
    if (group.record.closed()) no_writes.clear();
    if (!no_writes.empty() && health_of(out) == Health::healthy)
      out.set_health(name_of(Health::degraded));
    if (!no_writes.empty() && members.count_up(group.holders()) >= group.code.k)
      out.set_activity(no_writes);
    status.set_objects(status.objects() + out.objects());
    status.set_bytes(status.bytes() + out.bytes());
    if (health_of(out) > health_of(status)) status.set_health(out.health());
    if (!out.activity().empty())
      doings.push_back(state->groups.size() == 1 ? out.activity()
                                                 : fmt::format("group {}: {}", id, out.activity()));
    const auto& round = activities[id].round;
    if (round && round->number() <= state->cluster.rounds())
      status.set_rounds_ended(status.rounds_ended() - 1);
  }
  if (is_all_full)
    doings.emplace_back(
        "the nodes' disks are full; remove objects, add a group, or drain full nodes to larger "
        "spares");
  if (!no_puts.empty()) doings.push_back(no_puts);
  if ((is_all_full || !no_puts.empty()) && health_of(status) == Health::healthy)
    status.set_health(name_of(Health::degraded));
  if (!members.stranded.empty()) {
    const auto& [node, group] = *members.stranded.begin();
    doings.push_back(
        fmt::format("{} holds data of a group {} that the catalog lacks; once that group's nodes "
                    "are up, restart the controller with --recover",
                    state->node(node).name(), group));
  }
  status.set_activity(join(doings, ". "));

  if (state->groups.empty()) {
    status.set_activity(
        fmt::format("{} of the {} nodes that the first group needs are up; start more",
                    live_spares(*state, members).size(), state->cluster.code().n()));
  }
  if (const std::string reason = replicator_.why_no_changes(); !reason.empty())
    status.set_activity(no_puts.empty() ? reason : no_puts + ". " + reason);
  if (state->groups.empty() || !replicator_.why_no_reads().empty())
    status.set_health(name_of(Health::unavailable));
  for (const auto& [id, record] : state->nodes) {
    pb::Status::Node& node = *status.add_nodes() = node_status(view, record);
    node.set_orphan_shards(checker_.orphans_on(id));
  }
  std::sort(status.mutable_nodes()->begin(), status.mutable_nodes()->end(),
            [](const auto& a, const auto& b) { return natural_less(a.name(), b.name()); });
  status.set_shards_scrubbed(checker_.shards_checked());
  status.set_shards_found_bad(checker_.shards_found_bad());
  return status;
}

}  // namespace mendcast::controller
