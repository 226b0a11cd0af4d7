#include "controller/repair/assignment.h"

#include <algorithm>

namespace mendcast::controller {

bool Assignment::is_local() const {
  return std::ranges::all_of(streams(), [](const Stream& stream) {
    return stream.receivers == std::vector{stream.sender};
  });
}

std::vector<ShardLocation> Assignment::new_targets() const {
  std::vector<ShardLocation> added = targets;
  std::erase_if(added, [&](const auto& target) { return std::ranges::count(sources, target) > 0; });
  return added;
}

std::vector<Stream> Assignment::streams() const {
  const auto node_of = [&](size_t target) {
    return target < targets.size() ? targets[target].node : relays[target - targets.size()];
  };
  std::vector<Stream> all;
  for (const Transfer& transfer : plan.transfers) {
    const bool is_relayed = !transfer.inputs.empty();
    all.push_back({is_relayed ? node_of(transfer.sender) : sources[transfer.sender].node,
                   {},
                   transfer.matrix.rows(),
                   is_relayed});
    for (const int target : transfer.receivers) all.back().receivers.push_back(node_of(target));
  }
  return all;
}

}  // namespace mendcast::controller
