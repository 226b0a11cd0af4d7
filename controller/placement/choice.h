// Pure functions that choose the disks on which slots are placed.
#pragma once

#include "controller/placement/disks.h"

namespace mendcast::controller {

/// A disk counts as crowded once it is fuller than the average by this fraction of its size. New
/// slots avoid it, even if that spreads their group over fewer hosts.
inline constexpr double crowded_fill = 0.1;

/// Returns the most slots that one host may hold if the group is to survive the loss of that host.
inline int max_slots_on_host(const Code& code) { return code.n - code.k; }

/// Returns true if nothing that `node` holds rules it out for a slot of `group`. Unlike
/// Disks::may_join, it does not ask whether the node is healthy.
bool is_free_to_join(const State& state, const SlotPolicy& policy, const Group& group,
                     const Id& node);

/// Returns the healthy nodes that are free to join `group`, and are not in maintenance.
std::vector<Id> live_spares(const State& state, const MembershipView& members, const Group& group);

/// Returns the disks that may join `group`, whether or not they have the space. Those in
/// maintenance are left out, unless the group would survive no further loss.
std::vector<size_t> candidates_for(const Disks& disks, const GroupSlots& group);

/// Returns the candidates that have enough free space for a slot of `group`.
std::vector<size_t> spares_for(const Disks& disks, const GroupSlots& group);

/// Chooses up to `count` of `spares` to join the disks that are `staying` in `group`.
///
/// Spares that are in maintenance, drained or full come last. Among the others, the choice keeps
/// the group able to survive the loss of a host, avoids crowded disks, and spreads the group over
/// hosts, in that order. A host that needs several slots gets r, so that its loss is one round.
std::vector<size_t> choose_disks(const Disks& disks, const GroupSlots& group,
                                 std::vector<size_t> spares, const std::vector<size_t>& staying,
                                 size_t count);

/// Returns true if the staying disks are on enough hosts for a group with `code` to survive the
/// loss of any one host. Their free space is not considered.
bool has_enough_hosts(const Disks& disks, const Code& code);

}  // namespace mendcast::controller
