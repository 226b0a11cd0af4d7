// Simulates rounds of r random failures, to compare rules for choosing repair coefficients. It
// works on coefficients only, with no data.
#pragma once

#include "common/planner/planner.h"
#include "common/theory/flow_graph.h"

namespace mendcast {

enum class Rule {
  random,   ///< Accept the first random draw.
  any_k,    ///< Redraw until any k slots can decode.
  profile,  ///< Redraw until the rank profile holds, as the controller does.
  /// The paper's Algorithm 1: where possible, each new packet lies outside the span of every B - 1
  /// other packets.
  algorithm1,
};

std::string to_string(Rule rule);
Result<Rule> parse_rule(const std::string& name);

/// The results of a simulation.
struct Simulation {
  History history;        ///< The rounds that were repaired.
  bool dead_end = false;  ///< True if the rule found no repair for the next round.
  int field_bits = 8;
  int worst_rank = 0;  ///< The lowest rank, in packets, of any k slots after any round.
  int rounds_undecodable = 0;
  uint64_t draws = 0;
  /// Rows per stripe, summed over all rounds. Only Rule::profile reads less than whole shards.
  int64_t rows_sent = 0;
  int64_t rows_read = 0;
};

/// Simulates up to `rounds` rounds. Fails if the rule is Algorithm 1 and even GF(2^16) is smaller
/// than the field that it requires.
Result<Simulation> simulate(Code code, Rule rule, int rounds, uint64_t seed);

}  // namespace mendcast
