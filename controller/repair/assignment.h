// A plan refers to its sources and targets by index. An Assignment maps them to nodes.
#pragma once

#include "controller/catalog/state.h"

namespace mendcast::controller {

/// One direction of a link. Multicast and unicast are told apart, because networks treat them so
/// differently.
struct Path {
  Id from;
  Id to;
  bool is_multicast = false;

  auto operator<=>(const Path&) const = default;
};

/// One sender's datagrams. With more than one receiver, they are multicast.
struct Stream {
  Id sender;
  std::vector<Id> receivers;
  int rows = 1;             ///< For each stripe.
  bool is_relayed = false;  ///< The sender passes on what it has received.

  Path path_to(const Id& receiver) const { return {sender, receiver, receivers.size() > 1}; }
};

struct Assignment {
  Plan plan;
  std::vector<ShardLocation> sources;
  std::vector<ShardLocation> targets;
  /// The nodes of the plan's further targets, which relay but store nothing.
  std::vector<Id> relays;

  /// Returns one stream for each of the plan's transfers, in the same order.
  std::vector<Stream> streams() const;
  /// Returns true if each target only copies a shard that it has, so that nothing crosses the
  /// network.
  bool is_local() const;
  /// Returns the targets that have shards to gain. A node that returns to its own slot has none.
  std::vector<ShardLocation> new_targets() const;
};

}  // namespace mendcast::controller
