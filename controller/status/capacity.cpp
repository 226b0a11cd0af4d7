#include "controller/status/capacity.h"

#include <algorithm>

#include "common/base/text.h"
#include "controller/placement/choice.h"
#include "controller/placement/growth.h"
#include "controller/placement/slot_moves.h"
#include "controller/placement/spare_space.h"

namespace mendcast::controller {
namespace {

std::string host_warning(const Disks& disks) {
  const std::vector<uint32_t> exposed = groups_on_too_few_hosts(disks);
  if (exposed.empty()) return "";
  const GroupSlots& first = disks.groups.at(exposed[0]);
  const std::vector<int> on_host = disks.count_by_host(first.holders);
  const std::string& host = disks.hosts[std::ranges::max_element(on_host) - on_host.begin()];
  const std::string weakness =
      fmt::format("{} would not survive the loss of {}", name_groups(exposed),
                  exposed.size() == 1 ? "the host " + host : "a host, such as " + host);
  const bool is_changing = !std::ranges::all_of(disks.groups, [](const auto& entry) {
    return entry.second.is_steady && entry.second.is_intact;
  });
  if (has_enough_hosts(disks, first.code) && (is_changing || !moves_for_hosts(disks).empty()))
    return weakness + "; mendcast rebalance may fix that once all nodes are healthy";
  return fmt::format(
      "{}, and no layout of these nodes would; a host may have at most {} of a group's {} slots, "
      "so add nodes on other hosts",
      weakness, max_slots_on_host(first.code), first.code.n);
}

}  // namespace

std::string name_groups(const std::vector<uint32_t>& groups) {
  constexpr size_t max_named = 3;
  std::vector<std::string> numbers;
  for (size_t i = 0; i < std::min(groups.size(), max_named); ++i)
    numbers.push_back(std::to_string(groups[i]));
  const size_t more = groups.size() - numbers.size();
  return (groups.size() == 1 ? "group " : "groups ") + join(numbers) +
         (more > 0 ? fmt::format(" and {} more", more) : "");
}

bool add_capacity(const State& state, const MembershipView& members, pb::Status& status) {
  const Disks disks(state, members);
  if (disks.groups.empty()) return true;
  status.set_usable_bytes(status.bytes() + bytes_available(state, members, disks));
  status.set_slot_bytes(disks.slot_limit);
  const int replaceable = replaceable_nodes(disks);
  status.set_replaceable_nodes(replaceable);
  if (std::string warning = host_warning(disks); !warning.empty())
    status.add_warnings(std::move(warning));

  const int r = largest_r(disks);
  if (disks.slot_limit == 0 || replaceable >= r) return true;
  const bool has_space = has_spare_space(disks, losses_to_cover(disks));
  status.add_warnings(fmt::format(
      "{} could be replaced, rather than {}, because there {}",
      replaceable == 0 ? "no failed node" : "only " + counted(replaceable, "failed node"), r,
      has_space
          ? "are too few disks of a sufficient size; add some"
          : "is too little free space. Puts are refused; remove objects, or add a disk and run "
            "mendcast rebalance"));
  return has_space;
}

}  // namespace mendcast::controller
