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

  /// After a failure the connection is out of step, and must be closed.
  Result<> run(const pb::Job& message);

 private:
  Result<> join_group(const pb::Job& message, uint32_t interface_ip);
  Result<> work(RepairJob& job, multicast::Driver& driver);

  Storage& storage_;
  RepairPort& port_;
  Connection& controller_;
  // Kept from batch to batch, since a switch that snoops IGMP is slow to follow joins and leaves.
  std::optional<multicast::UdpSocket> group_;
};

}  // namespace mendcast::node
