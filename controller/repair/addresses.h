// Each group has its own multicast addresses, so that nodes do not receive other groups' traffic.
// They are derived from --multicast. Its default is of the family that most of the group's nodes
// use.
#pragma once

#include "controller/catalog/state.h"
#include "controller/repair/settings.h"

namespace mendcast::controller {

inline constexpr const char* default_ipv4_multicast = "239.255.77.1:7402";
/// This is a transient group of link-local scope.
inline constexpr const char* default_ipv6_multicast = "[ff12::efff:4d01]:7402";

std::string multicast_for_repair(const State& state, uint32_t group,
                                 const RepairSettings& settings);
std::string multicast_for_puts(const State& state, uint32_t group, const RepairSettings& settings);

}  // namespace mendcast::controller
