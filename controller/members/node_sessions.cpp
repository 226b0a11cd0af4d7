#include "controller/members/node_sessions.h"

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/base/version.h"
#include "common/model/compatibility.h"
#include "controller/members/reachability.h"

namespace mendcast::controller {

Result<> NodeSessions::check_identity(const State& state, const pb::Join& join) const {
  const pb::NodeRecord& node = join.node();
  TRY(check_node_name(node.name()));
  if (node.id().size() != id_bytes || node.host().size() > limits::node_name_bytes ||
      node.version().size() > limits::node_name_bytes)
    return fail(ErrorKind::invalid, "the node's identity is malformed");
  const MembershipView members = membership_.view();
  const pb::NodeRecord& known = state.node(node.id());
  if (members.is_up(node.id()) && members[node.id()].process != join.process() &&
      known.address() != node.address()) {
    return fail(ErrorKind::conflict,
                "{} is already up at {}, on a copy of this data directory; stop the one that is "
                "older, or give this node a new --data",
                known.name(), known.address());
  }
  if (known.id().empty() && state.nodes.size() >= limits::max_nodes) {
    return fail(ErrorKind::conflict,
                "the cluster has {} nodes, which is the limit; remove nodes that no longer exist "
                "with mendcast forget",
                limits::max_nodes);
  }
  if (const Result<Id> same_name = state.node_named(node.name());
      same_name && *same_name != node.id() && members.is_up(*same_name)) {
    return fail(ErrorKind::conflict, "a node called {} is already up at {}; choose another --name",
                node.name(), state.node(*same_name).address());
  }
  return {};
}

Result<> NodeSessions::register_node(const pb::Join& join) {
  const pb::NodeRecord& node = join.node();
  return catalog_.update([&](Transaction& change) -> Result<> {
    const State& state = change.state();
    TRY(check_identity(state, join));
    if (const Result<Id> same_name = state.node_named(node.name());
        same_name && *same_name != node.id()) {
      // A known name has joined with a new data directory. Rename the old node to free the name.
      pb::NodeRecord former = state.node(*same_name);
      former.set_name(former.name() + "~" + to_hex(*same_name).substr(0, 4));
      log::warn("{} has a new data directory, so it is a new node; the old one is now called {}",
                node.name(), former.name());
      change.set_node(former);
    }
    pb::NodeRecord record = node;
    record.set_maintenance_until_unix_ms(state.node(node.id()).maintenance_until_unix_ms());
    if (state.node(node.id()).drained_process() == join.process())
      record.set_drained_process(join.process());
    if (state.node(node.id()).SerializeAsString() != record.SerializeAsString())
      change.set_node(record);
    return {};
  });
}

pb::Join NodeSessions::with_reachable_address(pb::Join join) const {
  join.mutable_node()->set_address(address_for_others(*catalog_.state(), membership_.view(), join));
  fill_in_version(join);
  return join;
}

Result<> NodeSessions::start(const pb::Join& join, std::unique_ptr<Connection>& connection,
                             std::stop_token stop) {
  TRY(check_host_port(join.node().address()));
  const pb::Join resolved = with_reachable_address(join);
  // Check before admitting, so that a duplicate of a node cannot end the original's session.
  TRY(check_identity(*catalog_.state(), resolved));
  io::EventLoop* const loop = TRY(heartbeat_loops_.next());
  const History::Session session = TRY(replicator_.admit(join));
  const auto owned = std::make_shared<std::unique_ptr<Connection>>(std::move(connection));
  const auto serve = [=, this] {
    const io::Cancellation scope(stop);
    const std::unique_ptr<Connection> own = std::move(*owned);
    if (const Result<> served = catch_exceptions([&] { return run_session(session, join, *own); });
        !served) {
      log::warn("rejected a node: {}", served.error().message);
      best_effort(own->send_error(with_context("the controller", served.error())));
    }
    replicator_.leave(session);
  };
  Result<> started = catch_exceptions([&]() -> Result<> {
    TRY(register_node(resolved));
    return sessions_.with([&](std::list<io::Coroutine>& all) -> Result<> {
      all.remove_if([](const io::Coroutine& one) { return one.has_ended(); });
      all.push_back(TRY(io::Coroutine::start(serve, loop)));
      return {};
    });
  });
  if (started) return {};
  connection = std::move(*owned);
  replicator_.leave(session);
  return started;
}

// The checks of the node's ports start only when this coroutine first waits, after the node has
// joined.
Result<> NodeSessions::run_session(const History::Session& session, const pb::Join& join,
                                   Connection& connection) {
  const Id& node = session.node;
  io::EventLoop* const loop = TRY(replication_loops_.next());
  const io::Coroutine reachability = TRY(io::Coroutine::start([&] {
    if (join.answers_pings()) monitor_reachability(catalog_, membership_, nodes_, node);
  }));
  const uint64_t membership_session =
      membership_.join(node, join.process(), join.heartbeat(), join.answers_pings());
  log::info("{} has joined from {}", join.node().name(), join.node().address());
  const Result<io::Coroutine> replication = io::Coroutine::start(
      [&] {
        replicator_.replicate(session, join);
        connection.stream().interrupt();
      },
      loop);
  if (replication) exchange_heartbeats(session, membership_session, join, connection);
  reachability.cancel();
  membership_.leave(node, membership_session);
  log::info("{} has left", join.node().name());
  return replication ? Result<>() : replication.error();
}

void NodeSessions::exchange_heartbeats(const History::Session& session, uint64_t membership_session,
                                       const pb::Join& join, Connection& connection) {
  const Id& node = session.node;
  pb::JoinResponse response;
  response.set_heartbeat_ms(membership_.heartbeat_interval() / 1ms);
  pb::Heartbeat heartbeat;
  uint32_t retransmissions = 0;
  for (Result<> sent = connection.send(response);
       sent && connection.receive(heartbeat, limits::idle_timeout) &&
       replicator_.is_current(session);) {
    const std::optional<Duration> idle_interval = membership_.on_heartbeat(
        node, membership_session, heartbeat, join.node().protocol() >= protocol::idle_heartbeats);
    if (!idle_interval) break;
    pb::HeartbeatReply reply;
    reply.set_idle_heartbeat_ms(*idle_interval / 1ms);
    const TcpStats tcp = TcpStats::of(connection.socket());
    membership_.note_exchange(
        node, std::exchange(retransmissions, tcp.retransmissions) < tcp.retransmissions,
        tcp.round_trip);
    sent = connection.send(reply);
    // A node that joined before any node on another host may still be registered under a loopback
    // address. Replace that address as soon as a better one is known.
    if (!join.listens_on_any_address() || !is_loopback(catalog_.state()->node(node).address()))
      continue;
    if (const pb::Join resolved = with_reachable_address(join);
        resolved.node().address() != join.node().address())
      best_effort(io::run_on_thread([&] { return register_node(resolved); }));
  }
}

}  // namespace mendcast::controller
