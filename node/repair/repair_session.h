// Carries out the jobs that come over one connection from the controller.
#pragma once

#include <mutex>

#include "common/rpc/connection.h"
#include "node/repair/repair_job.h"

namespace mendcast::node {

/// The node's UDP port. One job uses it at a time.
struct RepairPort {
  explicit RepairPort(Fd fd) : socket(std::move(fd)) {}

  std::timed_mutex in_use;
  multicast::UdpSocket socket;
  multicast::Drops drops;
};

class RepairSession {
 public:
  RepairSession(Storage& storage, RepairPort& port, Connection& controller)
      : storage_(storage), port_(port), controller_(controller) {}

  /// After either of these fails, the connection is out of step and must be closed.
  Result<> repair(const pb::Job& message);
  Result<> probe(const pb::Probe& message);

 private:
  using MakeJob = std::function<std::unique_ptr<StreamJob>(multicast::Driver&)>;

  Result<> run(const pb::Topology& topology, const MakeJob& make_job);
  Result<> work(StreamJob& job, multicast::Driver& driver);

  Storage& storage_;
  RepairPort& port_;
  Connection& controller_;
  // Kept from batch to batch, since a switch that snoops IGMP is slow to follow joins and leaves.
  std::optional<multicast::UdpSocket> group_;
};

}  // namespace mendcast::node
