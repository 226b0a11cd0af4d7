// Checks that other hosts can reach a node, and chooses the address at which they should do so. A
// node's outgoing connection to the controller does not prove that its own ports are open.
#pragma once

#include "controller/members/membership.h"
#include "controller/members/node_client.h"

namespace mendcast::controller {

/// Checks the node's ports periodically until it is cancelled, and records the results in
/// `membership`. Each check opens a new TCP connection and has the node ping other nodes over UDP.
void monitor_reachability(const Catalog& catalog, Membership& membership, const NodeClient& nodes,
                          const Id& node);

inline bool is_loopback(const std::string& address) {
  return parse_numeric_address(address).value_or(Address()).is_loopback();
}

/// Returns the address at which others should connect to the joining node. A node on the
/// controller's host may know itself only as 127.0.0.1. Such a node gets the IP address that this
/// host uses to reach the other nodes.
std::string address_for_others(const State& state, const MembershipView& members,
                               const pb::Join& join);

/// If `caller` is on another host, replaces each loopback address in `places` with the IP address
/// at which the caller reached the controller. This is needed when all nodes run on the
/// controller's host.
void rewrite_loopback_addresses(google::protobuf::RepeatedPtrField<pb::Place>& places,
                                Connection& caller);

}  // namespace mendcast::controller
