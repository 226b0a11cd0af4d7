// The node's RPC service, which handles the requests defined in proto/node.proto.
#pragma once

#include "client/cluster/link.h"
#include "common/io/disk_probe.h"
#include "node/pinger.h"
#include "node/repair/repair_session.h"

namespace mendcast::node {

/// Thread-safe. Each connection is served on its own thread.
class Service {
 public:
  /// `pinger` is null if the kernel cannot share the UDP port between two sockets.
  Service(Id id, Storage& storage, DiskProbe& disk, RepairPort& port, Pinger* pinger,
          client::Link& link, io::Event& heartbeat)
      : id_(std::move(id)),
        storage_(storage),
        disk_(disk),
        port_(port),
        pinger_(pinger),
        link_(link),
        heartbeat_(heartbeat) {}

  /// Serves one connection until it ends.
  void serve(Connection& connection, std::stop_token stop) const;

 private:
  Result<> handle(const pb::NodeRequest& request, Connection& connection, RepairSession& session,
                  std::stop_token stop) const;
  Result<pb::LedgerAck> replicate(const pb::NodeRequest& request) const;

  const Id id_;
  Storage& storage_;
  DiskProbe& disk_;
  RepairPort& port_;
  Pinger* const pinger_;
  client::Link& link_;
  io::Event& heartbeat_;
};

}  // namespace mendcast::node
