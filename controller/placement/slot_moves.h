// Pure functions that plan moves of slots between nodes. A move is a plain copy of the slot's
// shards. Each function returns moves that can all start now, with at most one for each group. Call
// it again when they are done.
#pragma once

#include "controller/placement/disks.h"

namespace mendcast::controller {

inline constexpr size_t max_moves_at_once = 16;

struct SlotMove {
  uint32_t group;
  Id from;
  Id to;
};

/// Returns moves that lead to groups surviving the loss of more hosts. A group that would not
/// survive even one comes first, and other groups give up their nodes to it if that is needed.
std::vector<SlotMove> moves_for_hosts(const Disks& disks);

/// Returns moves from the fullest disks to the emptiest, where nodes are shared. A slot moves only
/// if the two disks differ by `min_gap` of their size, and by more than the slot, and if the move
/// does not use up the spare space.
std::vector<SlotMove> moves_to_even_out(Disks disks, double min_gap,
                                        size_t max_moves = max_moves_at_once);

/// Returns the groups whose layout would not survive the loss of one host.
std::vector<uint32_t> groups_on_too_few_hosts(const Disks& disks);

}  // namespace mendcast::controller
