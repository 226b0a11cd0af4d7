#include "controller/members/node_sessions.h"

#include <thread>

#include "common/base/log.h"
#include "common/base/text.h"

namespace mendcast::controller {

void NodeSessions::doubt_catalog(const std::string& node) {
  const std::string reason = fmt::format(
      "the catalog is empty or out of date: {} has records that it lacks. Nothing is being "
      "changed. Restart the controller with --recover to rebuild the catalog from the nodes",
      node);
  replicator_.distrust_all();
  if (safe_mode_.enter(reason)) log::error("{}", reason);
}

// Where to feed the node from, in each group. A copy that is left out is sent afresh.
Result<NodeSessions::Cursors> NodeSessions::check_history(const pb::Join& join) {
  const Snapshot state = catalog_.state();
  const std::string& name = join.node().name();
  Cursors cursors;
  if (!join.cluster().empty() && join.cluster() != state->cluster.id()) {
    if (!state->groups.empty()) {
      return fail(ErrorKind::conflict,
                  "{} holds another cluster's data; point it at its own controller, or give it an "
                  "empty --data",
                  name);
    }
    doubt_catalog(name);
    return cursors;
  }
  for (const pb::Cursor& cursor : join.cursors()) {
    const auto group = state->groups.find(cursor.group());
    if (group != state->groups.end() && cursor.epoch() < group->second.record.founding_epoch()) {
      return fail(ErrorKind::conflict,
                  "{} holds data of an earlier group {}, which the last recovery missed; read it "
                  "with get --nodes",
                  name, cursor.group());
    }
    if (!TRY(catalog_.accounts_for(cursor))) {
      doubt_catalog(name);
      break;
    }
    // A copy from before a purge would keep deleted writes for ever, and one from two recoveries
    // ago may have gaps.
    const uint64_t purged = group->second.record.purged_through();
    const bool outdated = std::max(cursor.sequence(), cursor.purged_through()) < purged ||
                          cursor.epoch() + 1 < state->cluster.epoch();
    if (!outdated) cursors[cursor.group()] = cursor.sequence();
  }
  return cursors;
}

Result<> NodeSessions::register_node(const pb::Join& join) {
  const pb::NodeRecord& node = join.node();
  TRY(check_node_name(node.name()));
  TRY(check_host_port(node.address()));
  if (node.id().size() != id_bytes || node.host().size() > limits::node_name_bytes)
    return fail(ErrorKind::invalid, "the node's identity is malformed");
  return catalog_.update([&](Transaction& change) -> Result<> {
    const State& state = change.state();
    const MembershipView members = membership_.view();
    const pb::NodeRecord& known = state.node(node.id());
    if (members.is_up(node.id()) && members[node.id()].process != join.process() &&
        known.address() != node.address()) {
      return fail(
          ErrorKind::conflict,
          "{} is already up at {}; if this data directory is a copy of that one's, empty it",
          known.name(), known.address());
    }
    if (known.id().empty() && state.nodes.size() >= limits::nodes) {
      return fail(ErrorKind::conflict,
                  "the cluster has {} nodes, which is the limit; forget those that are gone",
                  limits::nodes);
    }
    if (const Result<Id> namesake = state.node_named(node.name());
        namesake && *namesake != node.id()) {
      if (members.is_up(*namesake)) {
        return fail(ErrorKind::conflict,
                    "a node called {} is already up at {}; choose another --name", node.name(),
                    state.node(*namesake).address());
      }
      // The name has a new disk. What was on the old one is known by another name from now on.
      pb::NodeRecord former = state.node(*namesake);
      former.set_name(former.name() + "~" + to_hex(*namesake).substr(0, 4));
      log::warn("{} has a new data directory, so it is a new node; the old one is now called {}",
                node.name(), former.name());
      change.set_node(former);
    }
    if (known.SerializeAsString() != node.SerializeAsString()) change.set_node(node);
    return {};
  });
}

// A node that was forgotten and has come back may still hold shards, and needs their tombstones.
Result<> NodeSessions::follow_again(const pb::Join& join) {
  return catalog_.update([&](Transaction& change) -> Result<> {
    for (const pb::Cursor& cursor : join.cursors()) {
      const auto group = change.state().groups.find(cursor.group());
      if (group == change.state().groups.end() || group->second.is_followed_by(join.node().id()))
        continue;
      pb::Layout layout = group->second.layout;
      layout.add_followers(join.node().id());
      TRY(change.set_layout(cursor.group(), layout));
    }
    return {};
  });
}

Result<> NodeSessions::serve(const pb::Join& join, Connection& connection) {
  const Id& node = join.node().id();
  const bool recovering = catalog_.state()->cluster.recovering();
  const Cursors cursors = recovering ? Cursors() : TRY(check_history(join));
  if (!safe_mode_.is_on()) TRY(follow_again(join));
  TRY(register_node(join));
  if (recovering) TRY(recovery_.hear(join));

  const uint64_t session = membership_.join(node, join.process(), join.heartbeat());
  log::info("{} has joined from {}", join.node().name(), join.node().address());
  std::jthread replicating([&](std::stop_token stop) {
    if (recovering) return;
    replicator_.replicate(node, cursors, std::move(stop));
    connection.stream().interrupt();
  });
  if (const Result<> formed = assigner_.form_first_group(); !formed)
    log::error("{}", formed.error().message);

  pb::Welcome welcome;
  welcome.set_heartbeat_ms(membership_.heartbeat_interval() / 1ms);
  pb::Heartbeat heartbeat;
  // When a recovery ends, its nodes join again, and are then checked and fed like any others.
  for (Result<> sent = connection.send(welcome);
       sent && connection.receive(heartbeat, limits::idle_time) &&
       membership_.hear(node, session, heartbeat) &&
       recovering == catalog_.state()->cluster.recovering();) {
    sent = connection.send(pb::Empty());
  }
  membership_.leave(node, session);
  log::info("{} has left", join.node().name());
  return {};
}

}  // namespace mendcast::controller
