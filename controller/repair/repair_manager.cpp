#include "controller/repair/repair_manager.h"

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "controller/placement/disk_space.h"
#include "controller/repair/executor.h"
#include "controller/repair/policy.h"

namespace mendcast::controller {
namespace {

bool have_same_health(const MembershipView& before, const MembershipView& now) {
  const auto health_of = [](const auto& entry) {
    const Member& member = entry.second;
    return std::tuple(member.session, member.liveness, member.is_unhealthy(),
                      is_full(member.free_space));
  };
  return std::ranges::equal(before.by_id(), now.by_id(), {}, health_of, health_of);
}

// A placement's id is a hash of its shard locations.
bool has_same_layout_and_placements(const Group& before, const Group& now) {
  const auto id_of = [](const auto& entry) -> const Id& { return entry.first; };
  return before.layout_sequence == now.layout_sequence &&
         std::ranges::equal(before.placements, now.placements, {}, id_of, id_of);
}

}  // namespace

void RepairManager::tend_workers(const MembershipView& members) {
  const Snapshot state = services_.catalog.state();
  const Snapshot before = std::exchange(seen_state_, state);
  const bool is_same = have_same_health(std::exchange(seen_members_, members), members);
  if (state->cluster.recovering()) return;
  for (auto& [id, worker] : workers_) {
    if (!is_same || (before != state && before->groups.contains(id) &&
                     (!state->groups.contains(id) ||
                      !has_same_layout_and_placements(before->group(id), state->group(id)))))
      worker.has_changed.set();
  }
  for (const auto& [id, group] : state->groups) {
    Worker& worker = workers_[id];
    if (worker.thread.joinable()) continue;
    Result<std::jthread> thread = start_thread([this, &worker, number = id](std::stop_token stop) {
      Executor(services_, activities_, turns_, number, worker.has_changed).run(std::move(stop));
    });
    if (!thread)
      return log::error("group {} is not being repaired: {}", id, thread.error().message);
    worker.thread = *std::move(thread);
  }
}

bool RepairManager::is_busy() const {
  return activities_.count([](const Activity& activity) {
    return activity.is_transferring || activity.is_queued || activity.round;
  }) > 0;
}

Result<pb::Notes> RepairManager::repair_at_once() {
  const Snapshot state = services_.catalog.state();
  const MembershipView members = services_.membership.view();
  const RepairSettings settings = services_.settings.copy();
  pb::Notes notes;
  std::vector<std::string> reasons;
  for (const auto& [id, group] : state->groups) {
    const Decision decision = decide(*state, group, members, settings, {.at_once = true});
    if (!decision.reason.empty())
      reasons.push_back(fmt::format("group {}: {}", id, decision.reason));
    for (const Id& node : group.holders()) {
      if (members.is_healthy(node) || !members[node].is_in_maintenance() ||
          !decision.failed.empty())
        continue;
      reasons.push_back(fmt::format("to replace {0}, first run: mendcast maintenance {0} --cancel",
                                    state->node(node).name()));
    }
    if (decision.replace.empty()) continue;
    std::vector<std::string> names;
    names.reserve(decision.replace.size());
    for (const int slot : decision.replace)
      names.push_back(state->node(group.current(slot).node).name());
    activities_.of(id).with([](Activity& activity) { activity.urgency.at_once = true; });
    notes.add_lines(fmt::format("group {}: replacing {}", id, join(names)));
  }
  if (notes.lines().empty() && !reasons.empty())
    return fail(ErrorKind::unavailable, "{}", join(reasons, "; "));
  for (const std::string& reason : reasons) notes.add_lines(reason);
  return notes;
}

}  // namespace mendcast::controller
