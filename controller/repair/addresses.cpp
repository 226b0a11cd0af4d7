#include "controller/repair/addresses.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

// Returns the base address with `count` added, without carry, to byte `from_end` from its end.
std::string derive_multicast(const State& state, uint32_t group, const RepairSettings& settings,
                             size_t from_end, uint32_t count) {
  const std::vector<Id> holders = state.group(group).holders();
  const auto on_ipv6 = std::ranges::count_if(
      holders, [&](const Id& node) { return state.node(node).address().starts_with('['); });
  Address address = settings.multicast.value_or(
      parse_numeric_address(2 * on_ipv6 > std::ssize(holders) ? default_ipv6_multicast
                                                              : default_ipv4_multicast)
          .value_or(Address()));
  const auto add = [&](auto ip) {
    auto bytes = ip.to_bytes();
    bytes[bytes.size() - from_end] += count;
    address.ip = decltype(ip)(bytes);
  };
  address.ip.is_v6() ? add(address.ip.to_v6()) : add(address.ip.to_v4());
  return to_string(address);
}

}  // namespace

std::string multicast_for_repair(const State& state, uint32_t group,
                                 const RepairSettings& settings) {
  return derive_multicast(state, group, settings, 1, group - 1);
}

std::string multicast_for_puts(const State& state, uint32_t group, const RepairSettings& settings) {
  return derive_multicast(state, group, settings, 2, group);
}

}  // namespace mendcast::controller
