// Giving nodes their posts, and taking them away. Each function says in words what it did.
#pragma once

#include "controller/context.h"

namespace mendcast::controller {

/// Forms the first group, if there is none and n nodes are up.
Result<> form_first_group(Context& context);

/// Forms a group from spares.
Result<pb::Notes> add_group(Context& context, const pb::AddGroup& request);

/// Names a spare as the successor of a live node. The group's worker does the rest.
Result<pb::Notes> start_drain(Context& context, const std::string& name);

/// Stops waiting for a node that is gone and holds no slot.
Result<pb::Notes> forget_node(Context& context, const std::string& name);

/// Has every group repair the nodes that are down now, without waiting for its trigger.
Result<pb::Notes> repair_at_once(Context& context);

}  // namespace mendcast::controller
