// Functions on pb::Topology, which lists the datagram streams that a node sends and receives.
#pragma once

#include <optional>

#include "common/base/error.h"
#include "proto/node.pb.h"

namespace mendcast {

/// Returns the streams of a repair job, one for each transfer and in the same order. If the job is
/// malformed, the result fails `check_topology`.
pb::Topology topology_of(const pb::Job& job);

/// Validates a topology that came from a peer. The other functions here require a valid one.
Result<> check_topology(const pb::Topology& topology);

inline bool is_multicast(const pb::Topology::Stream& stream) { return stream.receivers_size() > 1; }

/// Returns this node's position among the stream's receivers, if it is one of them.
std::optional<int> receiver_number(const pb::Topology& topology,
                                   const pb::Topology::Stream& stream);

/// Returns how many streams this node receives.
int streams_received(const pb::Topology& topology);

bool receives_multicast(const pb::Topology& topology);

}  // namespace mendcast
