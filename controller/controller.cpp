#include "controller/controller.h"

#include <algorithm>

#include "common/base/log.h"
#include "controller/members/maintenance.h"
#include "controller/objects/quotas.h"
#include "controller/objects/superseded.h"
#include "controller/status/problems.h"

namespace mendcast::controller {
namespace {

constexpr Duration housekeeping_interval = 250ms;

}  // namespace

Result<std::unique_ptr<Controller>> Controller::start(const Settings& settings,
                                                      const ClusterKey& key, Catalog& catalog,
                                                      const DiskProbe& disk,
                                                      Leadership& leadership) {
  auto controller = std::make_unique<Controller>(settings, key, catalog, disk, leadership);
  Controller& self = *controller;
  self.update_slot_policy();
  self.silences_.restore();
  restore_maintenance(*catalog.state(), self.membership_);
  TRY(self.puts_.resume());

  self.run_periodically(tick_interval, [&self](std::stop_token, Duration) {
    self.tick();
    return Result<>();
  });
  self.run_periodically(tick_interval, [&self](std::stop_token stop, Duration) -> Result<> {
    TRY(self.replicator_.advance(std::move(stop)));
    return self.assigner_.form_first_group();
  });
  self.run_periodically(housekeeping_interval, [&self](std::stop_token, Duration elapsed) {
    return self.replicator_.why_no_changes().empty() ? self.run_housekeeping(elapsed) : Result<>();
  });
  self.run_periodically(
      100ms, [&self](std::stop_token stop, Duration) { return self.mover_.work(std::move(stop)); });
  self.run_periodically(100ms, [&self](std::stop_token stop, Duration) {
    return self.scrubber_.check_suspects(std::move(stop));
  });
  self.run_periodically(1s, [&self](std::stop_token stop, Duration) {
    return self.background_scrub_.run(std::move(stop));
  });
  self.run_periodically(1s, [&self](std::stop_token stop, Duration) {
    return self.replicator_.why_no_changes().empty() ? self.lifecycle_.run(std::move(stop))
                                                     : Result<>();
  });
  return controller;
}

// Runs `task` every `interval` on a thread of its own, or less often while the controller is idle.
// The elapsed time passed to the task is capped, so that a pause of this process does not make
// timeouts expire.
void Controller::run_periodically(Duration interval, Task task) {
  tasks_.emplace_back([this, interval, work = std::move(task)](std::stop_token stop) {
    Duration extra_pause{};
    for (Time last = Clock::now(); gate_.pause(stop, interval); extra_pause = gate_.extra_pause()) {
      const Time now = Clock::now();
      const Result<> done =
          work(stop, std::min(now - std::exchange(last, now), 4 * interval + extra_pause));
      if (!done && !stop.stop_requested()) log::error("{}", done.error().message);
    }
  });
}

void Controller::reload(const Settings& settings) {
  repair_settings_.set(settings.repair);
  scrub_settings_.set(settings.scrub);
  membership_.set_fail_after(settings.repair.fail_after);
  gate_.wake();
}

// Without --slot-size, groups that overlap must still be repaired without a spare for every slot.
void Controller::update_slot_policy() {
  const Snapshot state = catalog_.state();
  if (std::exchange(policy_state_, state) == state) return;
  membership_.set_policy(
      {settings_.slot_bytes || state->has_overlapping_groups(), settings_.slot_bytes});
}

void Controller::shut_down() {
  replicator_.shut_down();
  gate_.wake();
  disk_.set_idle_pause({});
}

// Advances the failure detector, logs changes in the nodes' health, and starts repair workers.
void Controller::tick() {
  const Duration idle_pause = gate_.extra_pause();
  if (const bool is_idle = idle_pause > Duration(); std::exchange(was_idle_, is_idle) != is_idle) {
    disk_.set_idle_pause(limits::idle_heartbeats_per_check * idle_pause);
    catalog_.notify_all_nodes();
  }
  update_slot_policy();
  membership_.tick({}, leadership_.is_elected() && is_cut_off());
  const MembershipView members = membership_.view();
  const MembershipView before = std::exchange(logged_members_, members);
  for (const auto& [node, member] : members.by_id()) {
    const auto name = [&, &id = node] { return catalog_.state()->node(id).name(); };
    const bool was_unhealthy = before[node].unhealthy_for > Duration();
    if (member.unhealthy_for > Duration() && !was_unhealthy)
      log::warn("{} is unhealthy: {}", name(),
                health_problem_of(*catalog_.state(), members, node).text);
    if (member.unhealthy_for == Duration() && was_unhealthy)
      log::info("{} is healthy again", name());
    if (member.has_failed() && !member.is_in_maintenance() &&
        (!before[node].has_failed() || before[node].is_in_maintenance()))
      log::warn("{} has failed", name());
  }
  repair_.tend_workers(members);
}

// A lease that was granted just now must not be charged for the idle time before it.
Result<> Controller::run_housekeeping(Duration elapsed) {
  TRY(puts_.expire(std::min(elapsed, 4 * housekeeping_interval)));
  readers_.expire(std::min(elapsed, 4 * housekeeping_interval));
  TRY(delete_superseded(catalog_, durability_of(replicator_), readers_));
  TRY(uploads_.sweep(elapsed));
  TRY(silences_.sweep(elapsed));
  TRY(purger_.sweep(elapsed));
  TRY(bucket_settings_.sweep(elapsed));
  TRY(assigner_.form_group_if_needed());
  return auto_drainer_.sweep(elapsed, repair_settings_.copy().fail_after);
}

Result<pb::Status> Controller::status() const {
  const std::string read_only = leadership_.why_read_only();
  pb::Status status = TRY(reporter_.status(
      read_only.empty() ? why_no_puts() : "nothing can be changed, as " + read_only));
  mover_.describe(status);
  status.set_scrub_age_seconds(background_scrub_.age() / 1s);
  for (const pb::Status::Controller& controller : leadership_.controllers())
    *status.add_controllers() = controller;
  return status;
}

std::string Controller::why_no_puts() const {
  if (const Result<> health = disk_.health(); !health)
    return "the controller takes no puts, as " + health.error().message;
  return disk_.free_space().bytes > 0
             ? ""
             : "the controller's disk is full, so it takes no puts; free some of it";
}

Result<pb::Usage> Controller::usage() const { return report_usage(catalog_, ""); }

pb::Role Controller::role() const {
  const Snapshot state = catalog_.state();
  pb::Role result;
  result.set_leads(true);
  result.set_epoch(state->cluster.epoch());
  result.set_owner(state->cluster.owner());
  result.set_sequence(state->cluster.recovering() ? UINT64_MAX : state->cluster.sequence());
  result.set_idle(!has_live_node() || !replicator_.why_no_changes().empty());
  result.set_has_stranded_nodes(!membership_.view().stranded.empty());
  return result;
}

bool Controller::has_live_node() const {
  return std::ranges::any_of(membership_.view().by_id(), [](const auto& entry) {
    return entry.second.liveness == Liveness::up;
  });
}

bool Controller::is_cut_off() const {
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  const auto is_reached = [&](const Id& node) {
    const Reachability& reach = members[node].reach;
    return members.is_up(node) &&
           (!reach.is_confirmed() || reach.fault != Reachability::Fault::tcp);
  };
  return !state->groups.empty() && !state->cluster.recovering() &&
         std::ranges::none_of(state->groups, [&](const auto& entry) {
           return std::ranges::count_if(entry.second.holders(), is_reached) >= entry.second.code.k;
         });
}

}  // namespace mendcast::controller
