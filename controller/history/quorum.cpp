#include "controller/history/quorum.h"

#include <algorithm>

namespace mendcast::controller {

const pb::Cursor* NodeReplica::complete_cursor(uint32_t group, uint32_t founding_epoch) const {
  const auto cursor = cursors.find(group);
  if (cursor == cursors.end() || cursor->second.partial() ||
      cursor->second.epoch() < founding_epoch)
    return nullptr;
  return &cursor->second;
}

Quorum::Quorum(const pb::ClusterRecord& cluster, const NodeReplicas& replicas, uint32_t group,
               uint32_t founding_epoch, const pb::Layout& layout, const Code& code)
    : n(code.n), k(code.k), read_quorum(n - code.write_quorum() + 1), fencing_quorum(n - k + 1) {
  std::vector<std::vector<Id>> sets(1);
  for (const pb::Slot& slot : layout.slots()) sets[0].push_back(slot.node());
  if (!layout.previous().empty())
    sets.emplace_back(layout.previous().begin(), layout.previous().end());

  const auto count = [&](const auto& test) {
    int lowest = n;
    for (const std::vector<Id>& holders : sets) {
      lowest = std::min<int>(lowest, std::ranges::count_if(holders, [&](const Id& node) {
                               const auto found = replicas.find(node);
                               return found != replicas.end() &&
                                      found->second.has_promised(cluster) && test(found->second);
                             }));
    }
    return lowest;
  };
  promised = count([](const NodeReplica&) { return true; });
  complete_replicas = count([&](const NodeReplica& replica) {
    return replica.complete_cursor(group, founding_epoch) != nullptr;
  });
  uncontested = count([&](const NodeReplica& replica) {
    return replica.promise.rival_epoch() < cluster.established_epoch();
  });
  sets.resize(1);
  promised_current = count([](const NodeReplica&) { return true; });
}

}  // namespace mendcast::controller
