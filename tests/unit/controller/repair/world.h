// Synthetic inputs for tests of the repair policy.
#pragma once

#include "controller/repair/policy.h"
#include "tests/support/scratch.h"

namespace mendcast::controller {

/// A cluster with one group. The nodes are named "0", "1" and so on. The first n hold the slots,
/// and the rest are spares.
struct World {
  explicit World(int spares, std::string_view code = default_code) {
    group().id = 1;
    group().code = must(parse_code(code));
    for (int i = 0; i < group().code.n + spares; ++i) {
      const Id node = std::to_string(i);
      state.nodes[node].set_host(node);
      if (i < group().code.n) group().layout.add_slots()->set_node(node);
      members.edit()[node] = {
          .liveness = Liveness::up, .connected_for = 1h, .free_space = {GiB, 1000}};
    }
  }

  Group& group() { return state.groups[1]; }
  /// Marks a node as having been silent for `time`.
  void silence(int node, Duration time) {
    members.edit()[std::to_string(node)] = {
        .liveness = time < settings.fail_after ? Liveness::down : Liveness::failed,
        .silence = time,
        .total_silence = time};
  }
  Decision decision(bool at_once = false) {
    return decide(state, group(), members, settings, {.at_once = at_once});
  }

  State state;
  MembershipView members;
  RepairSettings settings;
};

}  // namespace mendcast::controller
