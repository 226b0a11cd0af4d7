#include "controller/repair/repair_manager.h"

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "controller/repair/executor.h"
#include "controller/repair/policy.h"

namespace mendcast::controller {

void RepairManager::start_workers() {
  const Snapshot state = services_.catalog.state();
  for (const auto& [id, group] : state->groups) {
    if (state->cluster.recovering() || workers_.contains(id)) continue;
    Result<std::jthread> worker = start_thread([this, number = id](std::stop_token stop) {
      Executor(services_, activities_, number).run(std::move(stop));
    });
    if (!worker)
      return log::error("group {} is not being repaired: {}", id, worker.error().message);
    workers_[id] = *std::move(worker);
  }
}

bool RepairManager::is_busy() const {
  return activities_.count([](const Activity& activity) {
    return activity.is_transferring || activity.round;
  }) > 0;
}

Result<pb::Notes> RepairManager::repair_at_once() {
  const Snapshot state = services_.catalog.state();
  const MembershipView members = services_.membership.view();
  pb::Notes notes;
  std::vector<std::string> reasons;
  for (const auto& [id, group] : state->groups) {
    const Decision decision = decide(*state, group, members, services_.settings, {.at_once = true});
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
