// The paper's information flow graph. Its min-cut is an upper bound on the data that any code can
// deliver to a collector.
#pragma once

#include <functional>
#include <random>

#include "common/theory/code.h"

namespace mendcast {

/// The slots that fail, and the slots that help, in one round. A newcomer takes the slot of the
/// node that it replaces.
struct RepairRound {
  std::vector<int> failed;
  std::vector<int> helpers;
};
using History = std::vector<RepairRound>;

RepairRound random_round(const Code& code, std::mt19937_64& random);

/// Calls `visit` with every subset of {0, ..., count - 1} that has `size` elements. Stops and
/// returns false as soon as `visit` returns false.
bool for_each_subset(int count, int size,
                     const std::function<bool(const std::vector<int>&)>& visit);

/// Returns the worst case from the paper's Theorem 2: a history of rounds, and the slots of a
/// collector whose min-cut is exactly B.
std::pair<History, std::vector<int>> worst_case(const Code& code);

class FlowGraph {
 public:
  FlowGraph(const Code& code, const History& history);

  /// Returns the smallest min-cut among `collectors`. Each collector is a list of the slots that it
  /// reads after the last round.
  int64_t min_cut(const std::vector<std::vector<int>>& collectors) const;

  /// Returns the graph in Graphviz format. As in the paper, nodes are numbered from 1 in the order
  /// in which they join.
  std::string dot() const;

 private:
  struct Edge {
    int from;
    int to;
    std::optional<int> capacity;  // std::nullopt means unlimited.
  };

  int add_vertex(std::string name);
  /// Adds a storage node as an in-vertex and an out-vertex, joined by an edge of capacity `alpha`.
  /// Returns the in-vertex.
  int add_node(int slot, int alpha);

  std::vector<std::string> names_{"S"};
  std::vector<Edge> edges_;
  std::vector<int> out_vertex_;  // The out-vertex of each slot's latest node.
  std::vector<int> number_;      // The number of each slot's latest node.
  int nodes_ = 0;
};

}  // namespace mendcast
