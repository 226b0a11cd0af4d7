// mendcast-node, the storage daemon. It stores shards, and takes part in repairs as a helper or a
// newcomer when the controller tells it to.
#include <algorithm>
#include <numeric>

#include "common/base/log.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/flags/daemon_options.h"
#include "common/flags/program.h"
#include "common/rpc/server.h"
#include "node/heartbeat.h"
#include "node/service.h"

namespace mendcast::node {
namespace {

constexpr int tries_for_a_free_port = 16;

struct Options {
  std::string controller;
  std::string listen;
  std::string data;
  std::string key_file;
  std::string name;
  std::string host = host_name();
  std::optional<std::pair<uint16_t, uint16_t>> ports;
};

struct Sockets {
  Fd tcp;
  Fd udp;
};

// Binds TCP and UDP to the same port, so that a node needs only one address. If the kernel chooses
// the TCP port and it is taken for UDP, another port is tried.
Result<Sockets> open_sockets(const Address& address) {
  for (int tries = 1;; ++tries) {
    Fd tcp = TRY(listen_on(address));
    Result<Fd> udp = open_udp(local_address(tcp));
    if (udp) return Sockets{std::move(tcp), *std::move(udp)};
    if (address.port != 0 || tries == tries_for_a_free_port) return udp.error();
  }
}

// With --ports, the port that the node had last is tried first, so that its address stays the same.
Result<Sockets> open_own_sockets(const Options& options) {
  Address address = TRY(resolve_own_address("--listen", options.listen));
  if (!options.ports) return open_sockets(address);
  const auto [first, last] = *options.ports;
  std::vector<uint16_t> ports(last - first + 1);
  std::iota(ports.begin(), ports.end(), first);
  const Result<std::string> before =
      read_file(options.data + "/address", limits::settings_file_bytes);
  const uint16_t last_used =
      parse_numeric_address(std::string(before ? trim(*before) : "")).value_or(Address()).port;
  std::ranges::stable_partition(ports, [&](uint16_t port) { return port == last_used; });
  Error error;
  for (const uint16_t port : ports) {
    address.port = port;
    Result<Sockets> sockets = open_sockets(address);
    if (sockets) return sockets;
    error = sockets.error();
  }
  return with_context(
      fmt::format("none of the ports {}-{} can be used; widen --ports", first, last), error);
}

Result<> run(const Options& options) {
  const ClusterKey key = cluster_key_at(options.key_file);
  // The signal thread may outlive this function.
  const auto shared_trigger = std::make_shared<io::Event>();
  const std::stop_source stop = stop_on_signals(/*on_hangup=*/[key, shared_trigger] {
    key.reload_and_log("cluster key");
    shared_trigger->set();
    reload_settings();
  });
  if (!is_utf8(options.host)) {
    return fail(ErrorKind::invalid, "the host name '{}' is not UTF-8; give one with --host",
                escape(options.host));
  }
  TRY(key.reload());
  const File lock = TRY(lock_directory(options.data));
  Sockets sockets = TRY(open_own_sockets(options));
  const Identity identity = TRY(load_or_create_identity(options.data, options.name));
  const std::unique_ptr<Storage> storage = TRY(Storage::open(options.data));
  const Address address = local_address(sockets.tcp);

  io::Event& trigger = *shared_trigger;
  DiskProbe disk(
      options.data,
      [&]() -> Result<> {
        TRY(confirm_identity(options.data, identity));
        storage->pending_shards().expire();
        return storage->check_folders();
      },
      [&] { trigger.set(); });

  Result<Fd> ping_socket = split_udp_port(sockets.udp, Pinger::prefix);
  if (!ping_socket) log::warn("{}, so UDP is not checked", ping_socket.error().message);
  RepairPort port(std::move(sockets.udp));
  const auto pinger =
      ping_socket ? std::make_unique<Pinger>(*std::move(ping_socket), key, port.drops) : nullptr;
  client::Link link(options.controller, key);
  const Service service(identity.id, *storage, disk, port, pinger.get(), link, trigger);
  const Server server(std::move(sockets.tcp), key,
                      [&](std::unique_ptr<Connection> connection, std::stop_token end) {
                        service.serve(*connection, std::move(end));
                      });
  // The node must start even if its disk is too full for this file.
  best_effort(replace_file(options.data + "/address", to_string(address) + "\n"));
  log_kernel();
  log::info("node {} listens on {}", identity.name, to_string(address));

  TRY(run_heartbeats(
      {options.controller, key, identity, options.host, address, pinger != nullptr, trigger},
      *storage, disk, port.drops, stop.get_token()));
  log::info("stopping");
  return {};
}

Result<std::pair<uint16_t, uint16_t>> parse_ports(const std::string& text) {
  const std::vector<std::string> ends = split(text, '-');
  const uint64_t first = ends.size() == 2 ? parse_number(ends[0]).value_or(0) : 0;
  const uint64_t last = ends.size() == 2 ? parse_number(ends[1]).value_or(0) : 0;
  if (first > 0 && first <= last && last <= UINT16_MAX)
    return std::pair<uint16_t, uint16_t>(first, last);
  return fail(ErrorKind::invalid, "'{}' is not a range of ports; write one like 7410-7479",
              escape(text));
}

Result<std::string> checked_name(const std::string& name) {
  TRY(check_node_name(name));
  return name;
}

}  // namespace
}  // namespace mendcast::node

int main(int argc, char** argv) {
  using namespace mendcast;
  node::Options options;
  return run_program(
      {.name = "mendcast-node",
       .summary = "Holds the shards that a Mendcast cluster places on one disk.",
       .example = "mendcast-node --controller store1:7400 --listen 0.0.0.0:7401 --data "
                  "/srv/mendcast --key-file cluster.key",
       .options =
           {
               controller_option(options.controller),
               listen_option(options.listen, "For TCP and UDP"),
               {"--ports", "FIRST-LAST",
                "Listen on a free port of this range, instead of the one in --listen",
                parsed_into(options.ports, node::parse_ports)},
               {"--data", "DIR", "Holds the shards and the node's identity", into(options.data),
                true},
               key_file_option(options.key_file),
               {"--name", "NAME", "Name of this node, remembered across restarts",
                parsed_into(options.name, node::checked_name)},
               {"--host", "NAME", "Failure domain of this node (default: the host name)",
                parsed_into(options.host, node::checked_name)},
               log_level_option(),
           },
       .run = [&] { return node::run(options); }},
      argc, argv);
}
