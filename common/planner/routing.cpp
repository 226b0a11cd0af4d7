#include "common/planner/routing.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace mendcast {

// Finds all shortest paths with the Floyd-Warshall algorithm.
Mesh::Mesh(Costs unicast, Costs multicast, int relays)
    : unicast_(std::move(unicast)), multicast_(std::move(multicast)), distance_(unicast_) {
  const auto nodes = static_cast<int>(unicast_.size());
  for (int from = 0; from < nodes; ++from) {
    previous_.emplace_back(nodes, from);
    distance_[from][from] = 0;
  }
  for (int via = 0; via < relays; ++via) {
    for (int from = 0; from < nodes; ++from) {
      for (int to = 0; to < nodes; ++to) {
        if (distance_[from][via] + distance_[via][to] >= distance_[from][to]) continue;
        distance_[from][to] = distance_[from][via] + distance_[via][to];
        previous_[from][to] = previous_[via][to];
      }
    }
  }
}

// Divides `receivers` into streams. Those that hear multicast share one, if that is cheaper.
std::vector<std::vector<int>> Mesh::split(int from, const std::vector<int>& receivers) const {
  std::vector<std::vector<int>> streams;
  std::vector<int> listeners;
  double together = 0, apart = 0;
  for (const int to : receivers) {
    if (to == from || std::isinf(multicast_[from][to])) {
      streams.push_back({to});
      continue;
    }
    listeners.push_back(to);
    together = std::max(together, multicast_[from][to]);
    apart += unicast_[from][to];
  }
  if (together < apart) streams.push_back(std::exchange(listeners, {}));
  for (const int to : listeners) streams.push_back({to});
  return streams;
}

// Each transfer becomes a tree of shortest paths, whose inner nodes pass its rows on unchanged.
std::optional<Mesh::Route> Mesh::route(const Plan& plan, const std::vector<int>& sources) const {
  Route routed;
  const auto target_of = [&](int node) {
    if (node < std::ssize(plan.stores)) return node;
    if (std::ranges::count(routed.relays, node) == 0) routed.relays.push_back(node);
    return static_cast<int>(std::ssize(plan.stores) +
                            (std::ranges::find(routed.relays, node) - routed.relays.begin()));
  };
  std::map<std::pair<int, int>, int> copy_at;  // (transfer, node) -> its number in `routed`
  const auto renumbered = [&](std::vector<int> inputs, int node) {
    for (int& input : inputs) input = copy_at.at({input, node});
    return inputs;
  };
  for (int t = 0; t < std::ssize(plan.transfers); ++t) {
    const Transfer& transfer = plan.transfers[t];
    const int root = transfer.inputs.empty() ? sources[transfer.sender] : transfer.sender;
    std::map<int, std::vector<int>> children;
    for (int node : transfer.receivers) {
      if (std::isinf(distance_[root][node])) return std::nullopt;
      do {
        std::vector<int>& siblings = children[previous_[root][node]];
        if (std::ranges::count(siblings, node) == 0) siblings.push_back(node);
        node = previous_[root][node];
      } while (node != root);
    }
    std::vector<int> senders = {root};
    for (size_t next = 0; next < senders.size(); ++next) {
      const int from = senders[next];
      for (const std::vector<int>& receivers : split(from, children[from])) {
        Transfer hop{transfer.sender, {}, transfer.matrix, {}};
        if (from != root)
          hop = {target_of(from), {t}, Matrix::identity(transfer.matrix.rows()), {}};
        hop.inputs = renumbered(from == root ? transfer.inputs : hop.inputs, from);
        for (const int node : receivers) {
          copy_at[{t, node}] = static_cast<int>(routed.plan.transfers.size());
          hop.receivers.push_back(target_of(node));
          if (node != root) senders.push_back(node);
        }
        routed.plan.transfers.push_back(std::move(hop));
      }
    }
  }
  for (int target = 0; const Store& store : plan.stores)
    routed.plan.stores.push_back({renumbered(store.inputs, target++), store.matrix});
  routed.plan.stores.resize(plan.stores.size() + routed.relays.size());
  return routed;
}

}  // namespace mendcast
