// Explains to the operator why a connected node is unhealthy, slow or unused, and how to fix it.
#pragma once

#include "common/model/states.h"
#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

struct Problem {
  ProblemKind kind = ProblemKind::none;
  std::string text;
};

/// Returns the problem with the node's disk or ports that makes it unhealthy, if there is one.
Problem health_problem_of(const State& state, const MembershipView& members, const Id& node);

/// Returns the node's most serious problem. The kind is `none` if it has none or is not up.
Problem problem_of(const State& state, const MembershipView& members, const Id& node);

/// Says which nodes and groups a forced start has left out, and what the operator can do. Returns
/// an empty string if there are none.
std::string describe_left_out(const State& state, const MembershipView& members);

}  // namespace mendcast::controller
