// The paper's information flow graph. No code can give a collector more than its min-cut.
#pragma once

#include <functional>
#include <random>

#include "common/theory/code.h"

namespace mendcast {

/// Both lists are of slots. A newcomer takes the slot of the node that it replaces.
struct RepairRound {
  std::vector<int> failed;
  std::vector<int> helpers;
};
using History = std::vector<RepairRound>;

RepairRound random_round(const Code& code, std::mt19937_64& random);

/// Calls `visit` with each set of `size` numbers below `count`, until it gives false.
bool for_each_subset(int count, int size,
                     const std::function<bool(const std::vector<int>&)>& visit);

/// The instance of the paper's Theorem 2: a history, and a collector whose min-cut is just B.
std::pair<History, std::vector<int>> worst_case(const Code& code);

class FlowGraph {
 public:
  FlowGraph(const Code& code, const History& history);

  /// The least min-cut of these collectors, each of which reads some slots after the last round.
  int64_t min_cut(const std::vector<std::vector<int>>& collectors) const;

  /// For Graphviz. Nodes are numbered from 1 as they join, as in the paper.
  std::string dot() const;

 private:
  struct Edge {
    int from;
    int to;
    std::optional<int> capacity;  // nothing: unlimited
  };

  int add_vertex(std::string name);
  /// Gives the in-vertex.
  int add_node(int slot, int alpha);

  std::vector<std::string> names_{"S"};
  std::vector<Edge> edges_;
  std::vector<int> out_vertex_;  // of each slot's latest node
  std::vector<int> number_;      // likewise
  int nodes_ = 0;
};

}  // namespace mendcast
