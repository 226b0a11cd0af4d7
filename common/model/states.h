// The states that `status` and `rounds` report.
//
// Messages, JSON and metric labels carry a state by its name, and released names never change. Code
// compares these enums instead. A name that only a later release knows parses as `unknown`.
#pragma once

#include <array>

#include "proto/controller.pb.h"

namespace mendcast {

/// The order is by severity: a cluster has the health of its worst group.
enum class Health { healthy, degraded, repairing, unavailable, unknown };

enum class NodeState {
  active,    ///< The node holds a slot.
  spare,     ///< The node holds no slot, and can replace a failed node.
  draining,  ///< The node's slot is being copied to a spare.
  filling,   ///< The node is the spare that a drain copies a slot to.
  down,      ///< The node is disconnected, but --fail-after has not passed.
  failed,    ///< The node has been down or unhealthy for --fail-after.
  unknown,
};

/// Why a connected node is unhealthy, or is not being used.
enum class ProblemKind { none, disk, tcp, udp, client, free_space, slow, unknown };

enum class ControllerRole { leader, standby, down, unknown };

enum class RoundOutcome {
  running,
  done,
  incomplete,   ///< Some objects had too few valid shards to be repaired.
  interrupted,  ///< A newcomer failed, a replaced node came back, or another round took over.
  unknown,
};

/// The name of each enumerator except `unknown`, in declaration order.
template <typename State>
inline constexpr std::array<const char*, 0> state_names{};
template <>
inline constexpr std::array state_names<Health>{"healthy", "degraded", "repairing", "unavailable"};
template <>
inline constexpr std::array state_names<NodeState>{"active",  "spare", "draining",
                                                   "filling", "down",  "failed"};
template <>
inline constexpr std::array state_names<ProblemKind>{"",       "disk", "tcp", "udp",
                                                     "client", "room", "slow"};
template <>
inline constexpr std::array state_names<ControllerRole>{"leader", "standby", "down"};
template <>
inline constexpr std::array state_names<RoundOutcome>{"running", "done", "incomplete",
                                                      "interrupted"};

template <typename State>
const char* name_of(State state) {
  static_assert(state_names<State>.size() == static_cast<size_t>(State::unknown));
  return state == State::unknown ? "unknown" : state_names<State>[static_cast<size_t>(state)];
}

template <typename State>
State parse_state(std::string_view name) {
  for (size_t i = 0; i < state_names<State>.size(); ++i) {
    if (name == state_names<State>[i]) return static_cast<State>(i);
  }
  return State::unknown;
}

inline Health health_of(const pb::Status& status) { return parse_state<Health>(status.health()); }
inline Health health_of(const pb::Status::Group& group) {
  return parse_state<Health>(group.health());
}
inline NodeState state_of(const pb::Status::Node& node) {
  return parse_state<NodeState>(node.state());
}
inline ControllerRole role_of(const pb::Status::Controller& controller) {
  return parse_state<ControllerRole>(controller.role());
}
inline RoundOutcome outcome_of(const pb::Round& round) {
  return parse_state<RoundOutcome>(round.outcome());
}

inline bool is_running(const pb::Round& round) {
  return outcome_of(round) == RoundOutcome::running;
}

/// The `strategy` of a round that gives failed slots to nodes that have kept their shards.
inline constexpr const char* reinstatement_name = "reinstate";
inline bool is_reinstatement(const pb::Round& round) {
  return round.strategy() == reinstatement_name;
}

inline bool is_down_or_failed(const pb::Status::Node& node) {
  return state_of(node) == NodeState::down || state_of(node) == NodeState::failed;
}

/// Returns true if the node is connected to the controller. That includes a node that counts as
/// failed because it is unhealthy, which can be recognised by its reported problem.
inline bool is_connected(const pb::Status::Node& node) {
  return !is_down_or_failed(node) || !node.problem().empty();
}

}  // namespace mendcast
