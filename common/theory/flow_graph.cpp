#include "common/theory/flow_graph.h"

#include <boost/graph/adjacency_list.hpp>
#include <boost/graph/push_relabel_max_flow.hpp>
#include <fmt/format.h>

#include <algorithm>
#include <numeric>

namespace mendcast {
namespace {

constexpr int64_t unlimited = 1 << 24;

using Traits = boost::adjacency_list_traits<boost::vecS, boost::vecS, boost::directedS>;
struct Arc {
  int64_t capacity = 0;
  int64_t residual = 0;
  Traits::edge_descriptor reverse;
};
using Network =
    boost::adjacency_list<boost::vecS, boost::vecS, boost::directedS, boost::no_property, Arc>;

Traits::edge_descriptor join_vertices(Network& network, size_t from, size_t to, int64_t capacity) {
  const auto forward = boost::add_edge(from, to, network).first;
  const auto backward = boost::add_edge(to, from, network).first;
  network[forward] = {capacity, 0, backward};
  network[backward] = {0, 0, forward};
  return forward;
}

std::vector<int> first_numbers(int count) {
  std::vector<int> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  return numbers;
}

}  // namespace

RepairRound random_round(const Code& code, std::mt19937_64& random) {
  std::vector<int> slots = first_numbers(code.n);
  std::ranges::shuffle(slots, random);
  return {{slots.begin(), slots.begin() + code.r}, {slots.end() - code.d, slots.end()}};
}

bool for_each_subset(int count, int size,
                     const std::function<bool(const std::vector<int>&)>& visit) {
  for (std::vector<int> chosen = first_numbers(size); visit(chosen);) {
    int i = size - 1;
    while (i >= 0 && chosen[i] == count - size + i) --i;
    if (i < 0) return true;
    std::iota(chosen.begin() + i, chosen.end(), chosen[i] + 1);
  }
  return false;
}

std::pair<History, std::vector<int>> worst_case(const Code& code) {
  // Trace the recurrence backwards, to find how many of the collector's nodes come from each round.
  // Those nodes take the first slots, and are helpers in every later round.
  const std::vector<int64_t> f = code.profile();
  History history;
  for (int m = code.k; m > 0;) {
    int j = 1;
    while (f[m] != f[m - j] + std::min(j * code.alpha, (code.d - (m - j)) * code.beta)) ++j;
    m -= j;
    std::vector<int> slots = first_numbers(code.n);
    const std::vector<int> failed(slots.begin() + m, slots.begin() + m + code.r);
    slots.erase(slots.begin() + m, slots.begin() + m + code.r);
    slots.resize(code.d);
    history.insert(history.begin(), {failed, slots});
  }
  return {history, first_numbers(code.k)};
}

FlowGraph::FlowGraph(const Code& code, const History& history)
    : out_vertex_(code.n), number_(code.n) {
  for (int slot = 0; slot < code.n; ++slot) {
    const int in = add_node(slot, code.alpha);
    edges_.push_back({0, in, std::nullopt});
  }
  for (size_t round = 0; round < history.size(); ++round) {
    // A helper's output passes through one vertex, so that all newcomers receive the same packets.
    std::vector<int> broadcasts;
    for (const int slot : history[round].helpers) {
      broadcasts.push_back(add_vertex(fmt::format("h{}_{}", number_[slot], round + 1)));
      edges_.push_back({out_vertex_[slot], broadcasts.back(), code.beta});
    }
    for (const int slot : history[round].failed) {
      const int in = add_node(slot, code.alpha);
      for (const int broadcast : broadcasts) edges_.push_back({broadcast, in, std::nullopt});
    }
  }
}

int FlowGraph::add_vertex(std::string name) {
  names_.push_back(std::move(name));
  return static_cast<int>(names_.size()) - 1;
}

int FlowGraph::add_node(int slot, int alpha) {
  number_[slot] = ++nodes_;
  const int in = add_vertex(fmt::format("In{}", nodes_));
  out_vertex_[slot] = add_vertex(fmt::format("Out{}", nodes_));
  edges_.push_back({in, out_vertex_[slot], alpha});
  return in;
}

int64_t FlowGraph::min_cut(const std::vector<std::vector<int>>& collectors) const {
  // The edges are reversed, so that push-relabel starts at the collector and visits less of the
  // graph.
  const size_t collector = names_.size();
  Network network(collector + 1);
  for (const Edge& edge : edges_)
    join_vertices(network, edge.to, edge.from, edge.capacity.value_or(unlimited));
  std::vector<Traits::edge_descriptor> to_collector;
  to_collector.reserve(out_vertex_.size());
  for (const int out : out_vertex_)
    to_collector.push_back(join_vertices(network, collector, out, 0));

  int64_t smallest = INT64_MAX;
  for (const std::vector<int>& slots : collectors) {
    for (const auto& edge : to_collector) network[edge].capacity = 0;
    for (const int slot : slots) network[to_collector[slot]].capacity = unlimited;
    smallest = std::min(smallest, boost::push_relabel_max_flow(
                                      network, collector, 0, get(&Arc::capacity, network),
                                      get(&Arc::residual, network), get(&Arc::reverse, network),
                                      get(boost::vertex_index, network)));
  }
  return smallest;
}

std::string FlowGraph::dot() const {
  std::string text = "digraph flow {\n  rankdir=LR\n";
  for (const int out : out_vertex_) text += fmt::format("  {} [peripheries=2]\n", names_[out]);
  for (const Edge& edge : edges_) {
    text += fmt::format("  {} -> {} [{}]\n", names_[edge.from], names_[edge.to],
                        edge.capacity ? fmt::format("label={}", *edge.capacity) : "color=gray");
  }
  return text + "}\n";
}

}  // namespace mendcast
