#include "controller/repair/repair_manager.h"

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "controller/repair/group_worker.h"
#include "controller/repair/policy.h"

namespace mendcast::controller {

void RepairManager::start_workers() {
  const Snapshot state = catalog_.state();
  for (const auto& [id, group] : state->groups) {
    if (state->cluster.recovering() || workers_.contains(id)) continue;
    Result<std::jthread> worker = start_thread(std::bind_front(&RepairManager::work_on, this, id));
    if (!worker)
      return log::error("group {} is not being repaired: {}", id, worker.error().message);
    workers_[id] = *std::move(worker);
  }
}

void RepairManager::work_on(uint32_t group, std::stop_token stop) {
  Guarded<Activity>& activity = activities_.of(group);
  HelperSelector selector;
  BatchRunner runner(catalog_, nodes_, settings_, running_batches_, group, stop);
  Prober prober(runner, selector, activity, settings_, group);
  ShardFiller filler(catalog_, membership_, checker_, selector, runner, prober, activity, settings_,
                     group, stop);
  RoundDriver rounds(catalog_, membership_, replicator_, assigner_, selector, runner, prober,
                     filler, activity, group, stop);
  GroupWorker(catalog_, membership_, replicator_, nodes_, checker_, rounds, filler, activity,
              settings_, group, stop)
      .run();
}

bool RepairManager::is_busy() const { return running_batches_ > 0 || activities_.has_round(); }

Result<pb::Notes> RepairManager::repair_at_once() {
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  pb::Notes notes;
  std::vector<std::string> reasons;
  for (const auto& [id, group] : state->groups) {
    const Decision decision = decide(*state, group, members, settings_, true);
    if (!decision.reason.empty())
      reasons.push_back(fmt::format("group {}: {}", id, decision.reason));
    if (decision.replace.empty()) continue;
    std::vector<std::string> names;
    names.reserve(decision.replace.size());
    for (const int slot : decision.replace)
      names.push_back(state->node(group.current(slot).node).name());
    activities_.of(id).with([](Activity& activity) { activity.repair_at_once = true; });
    notes.add_lines(fmt::format("group {}: replacing {}", id, join(names)));
  }
  if (notes.lines().empty() && !reasons.empty())
    return fail(ErrorKind::unavailable, "{}", join(reasons, "; "));
  for (const std::string& reason : reasons) notes.add_lines(reason);
  return notes;
}

}  // namespace mendcast::controller
