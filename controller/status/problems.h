// Why a node that is heard is sick, slow or passed over, and what to do about it.
#pragma once

#include "common/model/states.h"
#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

struct Problem {
  ProblemKind kind = ProblemKind::none;
  std::string text;

  bool makes_unhealthy() const {
    return kind == ProblemKind::disk || kind == ProblemKind::tcp || kind == ProblemKind::udp;
  }
};

/// The gravest, if it has several.
Problem problem_of(const State& state, const MembershipView& members, const Id& node);

}  // namespace mendcast::controller
