// State shared between each group's repair worker and other threads: what the worker is doing, and
// what it has been asked to do.
#pragma once

#include <algorithm>
#include <set>

#include "common/base/guarded.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

struct Activity {
  /// The session in which each node was last audited.
  std::map<Id, uint64_t> audited_sessions;
  /// The running round, with its current progress.
  std::optional<pb::Round> round;
  /// Why the last repair attempt failed, or empty if it succeeded.
  std::string last_error;
  /// True if so many attempts in a row have failed that the retry delay is at its maximum.
  bool stuck = false;
  bool multicast_failed = false;
  /// True if the operator has asked for a repair without waiting for the usual trigger.
  bool repair_at_once = false;
  /// The newcomers whose round has not been completed.
  std::set<Id> unfinished;
  /// For each placement, its salvage_key() when a salvage was last tried.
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

  bool has_round() const {
    const std::lock_guard lock(mutex_);
    return std::ranges::any_of(by_group_, [](auto& entry) {
      return entry.second.with([](const Activity& activity) { return activity.round.has_value(); });
    });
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
