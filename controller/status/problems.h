// Why a node that is heard is sick, slow or passed over, and what to do about it.
#pragma once

#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

struct Problem {
  std::string kind;  ///< "disk", "tcp", "udp", "client", "room" or "slow". Empty if there is none.
  std::string text;

  bool makes_unhealthy() const { return kind == "disk" || kind == "tcp" || kind == "udp"; }
};

/// The gravest, if it has several.
Problem problem_of(const State& state, const MembershipView& members, const Id& node);

}  // namespace mendcast::controller
