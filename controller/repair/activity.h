// What each group's worker is doing, for others to see, and what others ask of it.
#pragma once

#include <algorithm>
#include <set>

#include "common/base/guarded.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

struct Activity {
  std::map<Id, uint64_t> audited_sessions;  ///< By node.
  std::optional<pb::Round> round;           ///< The one that is running, as it stands.
  std::string obstacle;                     ///< Why the last try at repair failed.
  bool stuck = false;                       ///< So have many before it.
  bool multicast_failed = false;
  bool repair_at_once = false;
  std::set<Id> unfinished;                   ///< Newcomers whose round has not been seen through.
  std::map<Id, std::string> beyond_salvage;  ///< By placement: its salvage_key at the last try.

  /// The node is up, and what the catalog says of its disk has been checked since it joined.
  bool is_audited(const Id& node, const MembershipView& members) const {
    const auto audited = audited_sessions.find(node);
    return members.is_up(node) && audited != audited_sessions.end() &&
           audited->second == members[node].session;
  }
};

/// Any thread may call.
class Activities {
 public:
  /// It lasts as long as this does.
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
