// Builds the request that tells one node its part in a batch. The request counts as repair traffic,
// so it contains only what that node needs.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/repair/assignment.h"
#include "proto/node.pb.h"

namespace mendcast::controller {

Result<pb::NodeRequest> job_for(const Id& node, const Catalog& catalog, uint32_t group,
                                const std::string& multicast, const Assignment& assignment,
                                const std::vector<pb::Write>& writes);

/// Returns the request for a node's part in a probe of `streams`, in the form that the node's
/// protocol knows.
pb::NodeRequest probe_for(const Id& node, const State& state, uint32_t group,
                          const std::string& multicast, const std::vector<Stream>& streams);

}  // namespace mendcast::controller
