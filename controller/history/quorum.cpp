#include "controller/history/quorum.h"

#include <algorithm>

namespace mendcast::controller {

const pb::Cursor* NodeReplica::whole_copy(uint32_t group, uint32_t founding_epoch) const {
  const auto copy = copies.find(group);
  if (copy == copies.end() || copy->second.partial() || copy->second.epoch() < founding_epoch)
    return nullptr;
  return &copy->second;
}

Quorum::Quorum(const pb::ClusterRecord& cluster, const NodeReplicas& replicas, uint32_t group,
               uint32_t founding_epoch, const pb::Layout& layout, const Code& code)
    : n(code.n), k(code.k), meets_changes(n - code.write_quorum() + 1), meets_rivals(n - k + 1) {
  std::vector<std::vector<Id>> sets(1);
  for (const pb::Slot& slot : layout.slots()) sets[0].push_back(slot.node());
  if (!layout.previous().empty())
    sets.emplace_back(layout.previous().begin(), layout.previous().end());

  const auto count = [&](const auto& test) {
    int least = n;
    for (const std::vector<Id>& holders : sets) {
      least = std::min<int>(least, std::ranges::count_if(holders, [&](const Id& node) {
                              const auto heard = replicas.find(node);
                              return heard != replicas.end() &&
                                     heard->second.has_promised(cluster) && test(heard->second);
                            }));
    }
    return least;
  };
  promised = count([](const NodeReplica&) { return true; });
  copies = count([&](const NodeReplica& replica) {
    return replica.whole_copy(group, founding_epoch) != nullptr;
  });
  loyal = count([&](const NodeReplica& replica) {
    return replica.promise.rival_epoch() < cluster.established_epoch();
  });
  sets.resize(1);
  at_hand = count([](const NodeReplica&) { return true; });
}

}  // namespace mendcast::controller
