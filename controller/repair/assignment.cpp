#include "controller/repair/assignment.h"

namespace mendcast::controller {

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
