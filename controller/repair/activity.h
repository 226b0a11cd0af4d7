// State shared between each group's repair scheduler and other threads: what the scheduler is
// doing, and what it has been asked to do.
#pragma once

#include <algorithm>
#include <set>

#include "common/base/guarded.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Reasons to replace nodes without waiting for the usual trigger.
struct Urgency {
  /// True if the operator has asked for a repair. Every node that is not healthy counts as failed.
  bool at_once = false;
  /// The nodes that have been due for replacement, but for which there has been no spare yet. They
  /// count as failed while they are not healthy.
  std::set<Id> postponed;
  /// The newcomers whose round has not been completed. They are replaced as soon as they fail.
  std::set<Id> unfinished;
};

struct Activity {
  /// The session in which each node was last audited.
  std::map<Id, uint64_t> audited_sessions;
  /// The running round, with its current progress.
  std::optional<pb::Round> round;
  /// Why the last repair attempt failed, or empty if it succeeded.
  std::string last_error;
  /// True if so many attempts in a row have failed that the retry delay is at its maximum.
  bool stuck = false;
  /// True while a batch or a probe is running.
  bool is_transferring = false;
  /// True while there is work that waits for the repairs of other groups.
  bool is_queued = false;
  /// Why repair uses unicast where it would rather multicast, or empty if it does not.
  std::string multicast_problem;
  Urgency urgency;
  /// For each placement, its salvage_key() when every way to repair it had been tried.
  std::map<Id, std::string> tried_salvages;

  /// Returns true if the node is up and has been audited since it last joined.
  bool is_audited(const Id& node, const MembershipView& members) const {
    const auto audited = audited_sessions.find(node);
    return members.is_up(node) && audited != audited_sessions.end() &&
           audited->second == members[node].session;
  }
};

/// The Activity of every group. Thread-safe.
class Activities {
 public:
  /// Returns the group's activity. The reference is valid for the lifetime of this object.
  Guarded<Activity>& of(uint32_t group) {
    const std::lock_guard lock(mutex_);
    return by_group_[group];
  }

  /// Returns the number of groups whose activity passes `test`.
  int count(bool (*test)(const Activity&)) const {
    const std::lock_guard lock(mutex_);
    return static_cast<int>(
        std::ranges::count_if(by_group_, [&](auto& entry) { return entry.second.with(test); }));
  }

  std::map<uint32_t, Activity> copy() const {
    const std::lock_guard lock(mutex_);
    std::map<uint32_t, Activity> all;
    for (const auto& [group, activity] : by_group_) all[group] = activity.copy();
    return all;
  }

 private:
  mutable std::mutex mutex_;
  mutable std::map<uint32_t, Guarded<Activity>> by_group_;
};

}  // namespace mendcast::controller
