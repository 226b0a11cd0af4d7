// Rounds of r random failures on coefficients alone, to compare rules for choosing them.
#pragma once

#include "common/planner/planner.h"
#include "common/theory/flow_graph.h"

namespace mendcast {

enum class Rule {
  random,      ///< The first draw stands.
  any_k,       ///< Redraw until any k slots decode.
  profile,     ///< The controller's planner, which redraws until the rank profile holds.
  algorithm1,  ///< The paper's: each new packet avoids every span of B - 1 others that it can.
};

std::string to_string(Rule rule);
Result<Rule> parse_rule(const std::string& name);

struct Simulation {
  History history;        ///< The rounds that were repaired.
  bool dead_end = false;  ///< The rule found no repair for the next.
  int field_bits = 8;
  int worst_rank = 0;  ///< Of any k slots after any round, in packets.
  int rounds_undecodable = 0;
  uint64_t draws = 0;
  /// For each stripe, over all the rounds. Only the controller's rule reads less than whole shards.
  int64_t rows_sent = 0;
  int64_t rows_read = 0;
};

/// Fails if the rule is Algorithm 1 and no field here meets its bound.
Result<Simulation> simulate(Code code, Rule rule, int rounds, uint64_t seed);

}  // namespace mendcast
