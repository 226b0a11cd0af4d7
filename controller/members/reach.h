// Whether others can reach a node, which its own connection to the controller does not show.
#pragma once

#include "controller/members/membership.h"
#include "controller/members/node_client.h"

namespace mendcast::controller {

/// Until `stop`: connects to the node afresh, again and again, and has it ping other nodes.
void watch_reach(const Catalog& catalog, Membership& membership, const NodeClient& nodes,
                 const Id& node, std::stop_token stop);

inline bool is_loopback(const std::string& address) { return address.starts_with("127."); }

/// Where others reach the node. One on the controller's own host may know itself only as 127.0.0.1,
/// and is then given the address by which this host reaches the other nodes.
std::string address_for_others(const State& state, const MembershipView& members,
                               const pb::Join& join);

/// If all nodes are on the controller's host, a caller elsewhere reaches them as it does that.
void adapt_to_caller(google::protobuf::RepeatedPtrField<pb::Place>& places, Connection& caller);

}  // namespace mendcast::controller
