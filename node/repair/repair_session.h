// Runs the repair and probe jobs that arrive on one connection from the controller.
#pragma once

#include <mutex>

#include "common/base/guarded.h"
#include "common/rpc/connection.h"
#include "node/repair/repair_job.h"

namespace mendcast::node {

/// The node's UDP port. Only one job may use it at a time.
struct RepairPort {
  explicit RepairPort(Fd fd) : socket(std::move(fd)) {}

  /// The running job's connection, and the multicast address that identifies its group.
  struct User {
    Connection* controller = nullptr;
    std::string multicast;
  };

  std::timed_mutex in_use;
  Guarded<User> user;
  multicast::UdpSocket socket;
  multicast::Drops drops;
};

/// Not thread-safe.
class RepairSession {
 public:
  RepairSession(Storage& storage, RepairPort& port, Connection& controller)
      : storage_(storage), port_(port), controller_(controller) {}

  /// Each of these runs a job until the controller stops it. After a failure the connection's
  /// protocol state is unknown, and the caller must close it.
  Result<> repair(const pb::Job& message);
  Result<> probe(const pb::Probe& message);

 private:
  using MakeJob = std::function<std::unique_ptr<StreamJob>(multicast::Driver&)>;

  Result<> run(const pb::Topology& topology, const MakeJob& make_job);
  Result<> run_on_port(const pb::Topology& topology, const MakeJob& make_job);
  Result<> run_until_stopped(StreamJob& job, multicast::Driver& driver);

  Storage& storage_;
  RepairPort& port_;
  Connection& controller_;
  // The socket that has joined the multicast group. It stays open between batches, because a switch
  // that snoops IGMP is slow to react to joins and leaves.
  std::optional<multicast::UdpSocket> group_;
};

}  // namespace mendcast::node
