#include "controller/status/status.h"

#include <algorithm>

#include "common/base/text.h"
#include "common/report/round_figures.h"
#include "controller/placement/disk_space.h"
#include "controller/placement/disks.h"
#include "controller/repair/policy.h"
#include "controller/repair/round.h"
#include "controller/status/capacity.h"
#include "controller/status/problems.h"

namespace mendcast::controller {
namespace {

constexpr size_t unreadable_names_shown = 20;

// The inputs from which one status report is built.
struct View {
  const Catalog& catalog;
  const RepairSettings& settings;
  const State& state;
  const MembershipView& members;
};

// Returns how many more losses the placement's objects survive. If they are unreadable only because
// shards are damaged, they count as readable with no margin until a salvage has been tried, since
// the damaged shards may still have enough valid rows.
Margin margin_with_salvage(const View& view, const Group& group, const Activity& activity,
                           const Id& id, const Placement& placement) {
  const Margin margin = margin_of(view.state, group, view.members, placement.shard_locations);
  const auto tried = activity.tried_salvages.find(id);
  if (margin.nodes >= 0 || (tried != activity.tried_salvages.end() &&
                            tried->second == salvage_key(placement, view.members)))
    return margin;
  ShardLocations as_if_valid;
  for (const ShardLocation& shard : placement.shard_locations)
    as_if_valid.insert(shard.as_damaged(false));
  return margin_of(view.state, group, view.members, as_if_valid).nodes >= 0 ? Margin{0, 0} : margin;
}

// Fills in the group's object and shard counts, and the number of losses that it survives.
Result<> count_shards(const View& view, const Group& group, const Activity& activity,
                      pb::Status::Group& out) {
  ShardLocations slots;
  for (int slot = 0; slot < group.code.n; ++slot) slots.insert(group.current(slot));
  Margin worst = margin_of(view.state, group, view.members, slots);
  for (const auto& [id, placement] : group.placements) {
    out.set_objects(out.objects() + placement.writes);
    out.set_bytes(out.bytes() + placement.bytes);
    const Margin margin = margin_with_salvage(view, group, activity, id, placement);
    for (const ShardLocation& shard : slots) {
      if (placement.shard_locations.contains(shard) && view.members.is_up(shard.node)) continue;
      out.set_missing_shards(out.missing_shards() + placement.writes);
      if (view.members.is_healthy(shard.node) && margin.nodes >= 0) out.set_busy(true);
    }
    worst = {std::min(worst.nodes, margin.nodes), std::min(worst.hosts, margin.hosts)};
    if (margin.nodes >= 0) continue;
    out.set_unreadable_objects(out.unreadable_objects() + placement.writes);
    const size_t names_wanted = unreadable_names_shown - out.unreadable_names_size();
    if (names_wanted == 0) continue;
    for (const pb::Write& write : TRY(view.catalog.writes_in(group.id, id, "", names_wanted)))
      out.add_unreadable_names(display_name(write.object().name()));
  }
  out.set_node_losses_survived(worst.nodes);
  out.set_host_losses_survived(worst.hosts);
  return {};
}

// Returns the text that tells the operator what the group is doing or waiting for.
std::string describe(const View& view, const Group& group, const Activity& activity,
                     const pb::Status::Group& counts, bool audited) {
  const Decision decision =
      decide(view.state, group, view.members, view.settings, activity.urgency);
  std::vector<std::string> parts;
  if (activity.is_queued) {
    parts.emplace_back("waiting for other groups");
  } else if (activity.round && is_reinstatement(*activity.round)) {
    parts.push_back(
        fmt::format("round {} is reinstating {}, and is {}% done", activity.round->number(),
                    join({activity.round->newcomers().begin(), activity.round->newcomers().end()}),
                    static_cast<int>(100 * report::progress(*activity.round))));
  } else if (activity.round) {
    parts.push_back(fmt::format(
        "repair round {} is {}% done, with {} sending to {}", activity.round->number(),
        static_cast<int>(100 * report::progress(*activity.round)),
        counted(activity.round->helpers_size(), "helper"),
        join({activity.round->newcomers().begin(), activity.round->newcomers().end()})));
  } else if (!decision.replace.empty()) {
    parts.emplace_back("a repair round is about to start");
  } else if (!decision.reason.empty()) {
    parts.push_back(decision.reason);
    for (const int slot : view.settings.tolerate ? decision.failed : std::vector<int>())
      parts.push_back(fmt::format("{} has failed, so replace it",
                                  view.state.node(group.current(slot).node).name()));
  } else if (!audited) {
    parts.emplace_back("checking the shards of nodes that have just joined");
  } else if (counts.missing_shards() > 0 && counts.unreadable_objects() == 0) {
    parts.push_back("backfilling " + counted(counts.missing_shards(), "missing shard"));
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
          "the drain cannot finish until its damaged shards are rebuilt or their objects are "
          "removed");
  }
  if (counts.unreadable_objects() > 0)
    parts.push_back(fmt::format("{} cannot be read, because too few shards are available",
                                counted(counts.unreadable_objects(), "object")));
  for (const Id& node : group.holders()) {
    const Problem problem = health_problem_of(view.state, view.members, node);
    if (problem.kind == ProblemKind::none) continue;
    parts.push_back(view.state.node(node).name() + ": " + problem.text);
    break;  // one example is enough, as each node also reports its own problem
  }
  if (!activity.last_error.empty()) parts.push_back("repair is blocked: " + activity.last_error);
  if (!activity.multicast_problem.empty())
    parts.push_back(activity.multicast_problem + ", so repair uses unicast");
  return join(parts, "; ");
}

Result<pb::Status::Group> group_status(const View& view, const Group& group,
                                       const Activity& activity) {
  pb::Status::Group out;
  out.set_id(group.id);
  *out.mutable_code() = group.layout.code();
  out.set_draining(group.record.draining());
  out.set_multicast_failed(!activity.multicast_problem.empty());
  TRY(count_shards(view, group, activity, out));
  const bool audited = std::ranges::all_of(group.holders(), [&](const Id& node) {
    return !view.members.is_healthy(node) || activity.is_audited(node, view.members);
  });
  const int up = view.members.count_up(group.holders());
  const auto absent = static_cast<int>(std::ranges::count_if(group.holders(), [&](const Id& node) {
    return !view.members.is_up(node) ||
           health_problem_of(view.state, view.members, node).kind != ProblemKind::none;
  }));
  const bool is_tolerated = tolerates(group.code, view.settings, absent) && !out.busy() &&
                            !activity.urgency.at_once &&
                            out.node_losses_survived() >= view.settings.tolerate;
  const bool is_complete = audited && ((absent == 0 && out.missing_shards() == 0) || is_tolerated);
  const Health health = up < group.code.k                         ? Health::unavailable
                        : activity.round                          ? Health::repairing
                        : audited && out.unreadable_objects() > 0 ? Health::unavailable
                        : is_complete                             ? Health::healthy
                                                                  : Health::degraded;
  out.set_health(name_of(health));
  out.set_busy((out.busy() || !audited || activity.round || activity.urgency.at_once) &&
               up >= group.code.k && !activity.stuck);
  out.set_activity(describe(view, group, activity, out, audited));
  return out;
}

// Returns true if a write quorum of the group's holders is healthy and not full.
bool has_space(const Group& group, const MembershipView& members) {
  return std::ranges::count_if(group.holders(), [&](const Id& node) {
           return members.is_healthy(node) && !is_full(members[node].free_space);
         }) >= group.code.write_quorum();
}

// Returns an explanation if clients cannot connect to a write quorum, or else an empty string.
std::string why_clients_cannot_write(const Group& group, const MembershipView& members) {
  const int unreached = std::ranges::count_if(group.holders(), [&](const Id& node) {
    return members.is_up(node) && members[node].unreachable_penalty > Duration();
  });
  if (unreached == 0 ||
      members.count_healthy(group.holders()) - unreached >= group.code.write_quorum())
    return "";
  return fmt::format("a client could not connect to {}; open their TCP ports to the clients",
                     counted(unreached, "node"));
}

// After a group's holders change, writes wait until k of the previous holders have recorded the
// change. Returns an explanation if too few of them are healthy, or else an empty string.
std::string why_membership_unconfirmed(const Group& group, const MembershipView& members) {
  const std::vector<Id> previous(group.layout.previous().begin(), group.layout.previous().end());
  if (previous.empty() || members.count_healthy(previous) >= group.code.k) return "";
  return fmt::format(
      "writes are blocked until {} of the group's former nodes have recorded its new membership, "
      "and only {} of them are healthy; bring the others back or, if no other controller is "
      "running, restart this one with --force",
      group.code.k, members.count_healthy(previous));
}

// Lists the node's slots, and returns the state that they give it. It is filling or draining only
// if that is true of all its slots.
NodeState add_slots(const State& state, const Id& node, pb::Status::Node& out) {
  std::set<NodeState> states;
  for (const auto& [id, group] : state.groups) {
    const std::optional<int> slot = group.slot_of(node);
    if (!slot) continue;
    pb::Status::HeldSlot& held = *out.add_slots();
    held.set_group(id);
    held.set_slot(*slot);
    const Id& successor = group.layout.slots(*slot).successor();
    states.insert(successor.empty()   ? NodeState::active
                  : successor == node ? NodeState::filling
                                      : NodeState::draining);
  }
  if (states.empty()) return NodeState::spare;
  out.set_group(out.slots(0).group());
  out.set_slot(out.slots(0).slot());
  return states.size() == 1 ? *states.begin() : NodeState::active;
}

// Joins the groups' activities. Groups that do the same share a message, and only the first few
// messages are shown.
std::vector<std::string> summarize_activities(const pb::Status& status) {
  constexpr size_t max_messages = 5;
  if (status.groups_size() == 1 && !status.groups(0).activity().empty())
    return {status.groups(0).activity()};
  std::vector<std::string> texts;
  std::map<std::string, std::vector<uint32_t>> groups_with;
  std::vector<uint32_t> others;
  for (const pb::Status::Group& group : status.groups()) {
    if (group.activity().empty()) continue;
    if (!groups_with.contains(group.activity()) && texts.size() == max_messages) {
      others.push_back(group.id());
      continue;
    }
    if (!groups_with.contains(group.activity())) texts.push_back(group.activity());
    groups_with[group.activity()].push_back(group.id());
  }
  for (std::string& text : texts)
    text = fmt::format("{}: {}", name_groups(groups_with[text]), text);
  if (!others.empty()) texts.push_back(name_groups(others) + ": see mendcast status --json");
  return texts;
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
  out.set_state(name_of(add_slots(view.state, record.id(), out)));
  if (member.liveness == Liveness::down) out.set_state(name_of(NodeState::down));
  if (member.has_failed())
    out.set_state(name_of(member.is_in_maintenance() && member.liveness != Liveness::up
                              ? NodeState::down
                              : NodeState::failed));
  out.set_maintenance_seconds(std::chrono::ceil<std::chrono::seconds>(member.maintenance).count());
  const Problem problem = problem_of(view.state, view.members, record.id());
  out.set_problem(problem.text);
  out.set_problem_kind(name_of(problem.kind));
  for (const auto& [id, group] : view.state.groups) {
    if (!group.is_followed_by(record.id())) continue;
    for (const auto& [placement_id, placement] : group.placements) {
      for (const ShardLocation& shard : placement.shard_locations) {
        if (shard.node != record.id()) continue;
        if (group.is_retired(shard))
          out.set_retired_shards(out.retired_shards() + placement.writes);
        if (!group.is_retired(shard)) out.set_shards(out.shards() + placement.writes);
      }
    }
  }
  return out;
}

}  // namespace

Result<pb::Rounds> StatusReporter::rounds() const { return list_rounds(catalog_, activities_); }

Result<pb::Status> StatusReporter::status(const std::string& why_no_puts) const {
  // The order of these two reads matters. A new round appears in the activity before it appears in
  // the catalog, and it ends in the catalog before it leaves the activity.
  const Snapshot state = catalog_.state();
  std::map<uint32_t, Activity> activities = activities_.copy();
  const MembershipView members = membership_.view();
  const RepairSettings settings = settings_.copy();
  const View view{catalog_, settings, *state, members};

  pb::Status status;
  status.set_strategy(to_string(settings.strategy()));
  status.set_health(name_of(Health::healthy));
  status.set_rebalancing(state->cluster.rebalancing());
  status.set_group_size(state->cluster.code().n());
  status.set_rounds_ended(state->cluster.rounds());
  status.set_saved_repair_bytes(state->cluster.saved_repair_bytes());
  *status.mutable_rebuild_bytes() = state->cluster.rebuild_bytes();
  bool is_all_full = !state->groups.empty();
  for (const auto& [id, group] : state->groups) {
    if (state->cluster.recovering()) break;
    pb::Status::Group& out = *status.add_groups() = TRY(group_status(view, group, activities[id]));
    std::string why_no_writes = replicator_.why_no_writes(group);
    if (why_no_writes.empty()) why_no_writes = why_membership_unconfirmed(group, members);
    if (why_no_writes.empty()) why_no_writes = why_clients_cannot_write(group, members);
    const bool has_free_space = has_space(group, members);
    is_all_full = is_all_full && !has_free_space && has_write_quorum(group, members);
    out.set_writable(why_no_writes.empty() && has_free_space && why_no_puts.empty());
    if (group.record.closed()) why_no_writes.clear();
    if (!why_no_writes.empty() && health_of(out) == Health::healthy)
      out.set_health(name_of(Health::degraded));
    if (!why_no_writes.empty() && members.count_up(group.holders()) >= group.code.k)
      out.set_activity(why_no_writes);
    status.set_objects(status.objects() + out.objects());
    status.set_bytes(status.bytes() + out.bytes());
    if (health_of(out) > health_of(status)) status.set_health(out.health());
    const auto& round = activities[id].round;
    if (round && round->number() <= state->cluster.rounds())
      status.set_rounds_ended(status.rounds_ended() - 1);
  }
  if (!add_capacity(*state, members, status)) {
    for (pb::Status::Group& group : *status.mutable_groups()) group.set_writable(false);
  }
  std::vector<std::string> messages = summarize_activities(status);
  if (is_all_full)
    messages.push_back(std::string("the nodes' disks are full; remove objects, ") +
                       (members.policy.shares_nodes
                            ? "or add disks and run mendcast rebalance"
                            : "add a group, or drain full nodes to larger spares"));
  if (!why_no_puts.empty()) messages.push_back(why_no_puts);
  if ((is_all_full || !why_no_puts.empty()) && health_of(status) == Health::healthy)
    status.set_health(name_of(Health::degraded));
  status.set_has_left_out(state->has_left_out());
  if (std::string text = describe_left_out(*state, members); !text.empty())
    messages.push_back(std::move(text));
  status.set_activity(join(messages, ". "));

  if (state->groups.empty()) {
    status.set_activity(fmt::format(
        "{} of the {} nodes that the first group needs are up; start more nodes",
        std::ranges::count_if(state->nodes,
                              [&](const auto& entry) { return is_ready(members, entry.first); }),
        state->cluster.code().n()));
  }
  if (const std::string reason = replicator_.why_no_changes(); !reason.empty())
    status.set_activity(why_no_puts.empty() ? reason : why_no_puts + ". " + reason);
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
