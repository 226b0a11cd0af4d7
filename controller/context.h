// What the controller's parts share. Each member may be used from any thread.
#pragma once

#include <atomic>

#include "common/base/guarded.h"
#include "controller/feeder.h"
#include "controller/membership.h"
#include "controller/settings.h"

namespace mendcast::controller {

/// What a group's worker is doing, for others to see, and what others ask of it.
struct Activity {
  std::map<Id, uint64_t> audited_sessions;  ///< By node.
  std::optional<pb::Round> round;           ///< The one that is running, as it stands.
  std::string obstacle;                     ///< Why the last try at repair failed.
  bool stuck = false;                       ///< So have many before it.
  bool multicast_failed = false;
  bool repair_at_once = false;

  /// The node is up, and what the catalog says of its disk has been checked since it joined.
  bool vouches_for(const Id& node, const Roll& roll) const {
    const auto audited = audited_sessions.find(node);
    return roll.is_up(node) && audited != audited_sessions.end() &&
           audited->second == roll[node].session;
  }
};

/// Bad shards, however they came to light.
struct Findings {
  uint64_t shards_checked = 0;
  uint64_t shards_bad = 0;
  std::vector<pb::ScrubReport::Finding> unreported;
};

struct Context {
  Context(Settings chosen, ClusterKey cluster_key, Catalog& opened)
      : settings(std::move(chosen)),
        key(std::move(cluster_key)),
        catalog(opened),
        membership(settings.fail_after),
        feeder(catalog, key),
        pool(key) {}

  /// Sends `request` to a node, and names the node in any error.
  template <typename Reply>
  Result<Reply> ask(const Id& node, pb::NodeRequest request, std::stop_token stop) {
    const pb::NodeRecord record = catalog.state()->node(node);
    request.set_node(node);
    Result<Reply> reply = pool.call<Reply>(record.address(), request, std::move(stop));
    if (!reply) return within(record.name(), reply.error());
    return reply;
  }

  template <typename Use>
  auto with_activity(uint32_t group, Use use) {
    return activities.with([&](auto& all) { return use(all[group]); });
  }

  const Settings settings;
  const ClusterKey key;
  Catalog& catalog;
  Membership membership;
  Feeder feeder;
  Pool pool;

  /// Why the controller changes nothing and serves no objects. Empty in normal service.
  Guarded<std::string> standstill;
  Guarded<std::map<uint32_t, Activity>> activities;
  Guarded<Findings> findings;
  /// Held from the choice of spares until they have their posts.
  std::mutex assigning;
  /// They share --repair-rate.
  std::atomic<int> running_batches = 0;
};

}  // namespace mendcast::controller
