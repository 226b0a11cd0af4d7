#include "controller/members/reachability.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/io/wait.h"

namespace mendcast::controller {
namespace {

constexpr size_t peers_pinged = 3;
constexpr size_t max_peers_pinged = limits::max_slots;
constexpr Duration recheck_interval = 250ms;

// Chooses the peers that `node` should ping. Nodes on one host may reach each other even though
// their firewall blocks everyone else. So peers on the same host are used only if they are at least
// half of all peers, and no node on another host is reachable.
pb::Ping ping_for(const State& state, const MembershipView& members, const Id& node) {
  const auto ip_of = [&](const Id& id) { return host_of(state.node(id).address()); };
  const auto is_reachable = [&](const Id& id) {
    return members[id].reach.fault == Reachability::Fault::none;
  };
  std::vector<Id> same_host, peers;
  for (const auto& [other, member] : members.by_id()) {
    if (other != node && member.answers_pings && members.is_up(other))
      (ip_of(other) == ip_of(node) ? same_host : peers).push_back(other);
  }
  if (same_host.size() >= peers.size() && std::ranges::none_of(peers, is_reachable))
    peers = same_host;
  std::ranges::shuffle(peers, Random(random_u64()));
  std::ranges::stable_partition(peers, is_reachable);
  // A node that hears only some of its peers is healthy, so a failed check is repeated with more.
  peers.resize(std::min(peers.size(), is_reachable(node) ? peers_pinged : max_peers_pinged));
  pb::Ping ping;
  ping.set_own_address(state.node(node).address());
  for (const Id& peer : peers) ping.add_peers(state.node(peer).address());
  return ping;
}

// Sends the ping request over a new connection, because a firewall may block new connections while
// letting established ones through.
Result<pb::PingResponse> ping_on_new_connection(const NodeClient& nodes,
                                                const pb::NodeRequest& request,
                                                Duration allowance) {
  const std::unique_ptr<Connection> connection = TRY(nodes.connect(request.node()));
  return connection->call<pb::PingResponse>(request, limits::handshake_timeout + allowance);
}

}  // namespace

void monitor_reachability(const Catalog& catalog, Membership& membership, const NodeClient& nodes,
                          const Id& node) {
  bool has_failed = false;
  for (Duration pause{}; io::pause_for({}, pause);) {
    const Duration rate_limit_interval =
        Duration(1s) * catalog.state()->nodes.size() / limits::reachability_checks_per_second;
    // An alert ends the wait of every node at once, so their checks are spread out.
    if (pause > Duration() && !has_failed && membership.put_off_port_check())
      io::pause_for({}, rate_limit_interval * static_cast<int>(random_u64() % 100) / 100);
    const MembershipView members = membership.view();
    pause = members[node].ports_proven;
    if (pause > Duration()) continue;
    pb::NodeRequest request;
    request.set_node(node);
    *request.mutable_ping() = ping_for(*catalog.state(), members, node);
    membership.expect_heartbeat(node);
    const Result<pb::PingResponse> pinged =
        ping_on_new_connection(nodes, request, members[node].allowance.value());
    if (io::is_cancelled()) return;
    const Reachability::Fault fault = !pinged                ? Reachability::Fault::tcp
                                      : pinged->unanswered() ? Reachability::Fault::udp
                                                             : Reachability::Fault::none;
    membership.note_reachability(node, fault, pinged ? "" : pinged.error().message);
    has_failed = fault != Reachability::Fault::none;
    pause = !has_failed ? std::max(membership.port_check_interval(), rate_limit_interval)
            : members[node].reach.is_node_at_fault()
                ? std::max(recheck_interval, membership.port_check_interval() / 8)
                : recheck_interval;
  }
}

std::string address_for_others(const State& state, const MembershipView& members,
                               const pb::Join& join) {
  const std::string& reported = join.node().address();
  const std::optional<Address> own = parse_numeric_address(reported);
  if (!join.listens_on_any_address() || !own || !own->is_loopback()) return reported;
  // The node has reported a loopback address, which other hosts cannot use. Replace it with the
  // address from which this host reaches another node, preferably one that is up.
  for (const bool must_be_up : {true, false}) {
    for (const auto& [other, record] : state.nodes) {
      if (other == join.node().id() || is_loopback(record.address()) ||
          (must_be_up && !members.is_up(other)))
        continue;
      const Result<Address> address = resolve(record.address());
      const Result<Ip> ip = address ? source_ip_for(*address) : address.error();
      // A node that reports an IPv4 address may have no IPv6 socket.
      if (ip && (ip->is_v4() || own->ip.is_v6())) return to_string(Address{*ip, own->port});
    }
  }
  return reported;
}

void rewrite_loopback_addresses(google::protobuf::RepeatedPtrField<pb::Place>& places,
                                Connection& caller) {
  const auto is_local = [](const pb::Place& place) { return is_loopback(place.address()); };
  if (std::ranges::none_of(places, is_local)) return;
  const Address local = local_address(caller.socket());
  if (local.is_loopback() || peer_address(caller.socket()).ip == local.ip) return;
  for (pb::Place& place : places) {
    const Result<Address> reported = resolve(place.address());
    if (reported && reported->is_loopback())
      place.set_address(to_string(Address{local.ip, reported->port}));
  }
}

}  // namespace mendcast::controller
