// Puts into words what one node must know for one batch, and no more: it is all metered.
#pragma once

#include "controller/crew.h"

namespace mendcast::controller {

Result<pb::NodeRequest> job_for(const Id& node, Context& context, uint32_t group,
                                const Assignment& assignment, const std::vector<pb::Write>& writes);

}  // namespace mendcast::controller
