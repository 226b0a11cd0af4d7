// mendcast-node, the storage daemon. It stores shards, and takes part in repairs as a helper or a
// newcomer when the controller tells it to.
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

Result<> run(const Options& options) {
  const std::stop_source stop = stop_on_signals(/*on_hangup=*/[] {});
  if (!is_utf8(options.host)) {
    return fail(ErrorKind::invalid, "the host name '{}' is not UTF-8; give one with --host",
                escape(options.host));
  }
  const ClusterKey key = TRY(load_key(options.key_file));
  const File lock = TRY(lock_directory(options.data));
  Sockets sockets = TRY(open_sockets(TRY(resolve_own_address("--listen", options.listen))));
  const Identity identity = TRY(load_or_create_identity(options.data, options.name));
  const std::unique_ptr<Storage> storage = TRY(Storage::open(options.data));
  const Address address = local_address(sockets.tcp);

  io::Event trigger;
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
       .summary = "Holds the shards of one slot of a Mendcast cluster, or waits as a spare.",
       .example = "mendcast-node --controller store1:7400 --listen 0.0.0.0:7401 --data "
                  "/srv/mendcast --key-file cluster.key",
       .options =
           {
               controller_option(options.controller),
               listen_option(options.listen, "For TCP and UDP"),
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
