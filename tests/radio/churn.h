// Runs the real repair scheduler in simulation, on devices that leave and return.
#pragma once

#include "common/planner/churn.h"

namespace mendcast::radio {

/// Returns the rounds' traffic with the default code and static data, as a multiple of what an
/// oracle sends that repairs only the departures that are for good. Only the model's devices,
/// shares and departures are used. Throws if a shard or the rank profile is ever wrong.
double traffic_over_oracle(const ChurnModel& model, uint64_t seed);

}  // namespace mendcast::radio
