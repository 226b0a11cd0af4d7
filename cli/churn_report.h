// The part of `mendcast simulate` that estimates repair traffic on devices that leave and return.
#pragma once

#include "cli/session.h"
#include "common/planner/churn.h"

namespace mendcast::cli {

/// Returns the options that set `model`, which must outlive them.
std::vector<Option> churn_options(ChurnModel& model);

/// Simulates the model under each policy, and prints the results.
Result<> report_churn(const Session& session, const Code& code, const ChurnModel& model,
                      uint64_t seed);

}  // namespace mendcast::cli
