// Runs the repair and probe jobs that arrive on one connection from the controller.
#pragma once

#include <condition_variable>
#include <map>
#include <mutex>

#include "common/base/guarded.h"
#include "common/multicast/shared_port.h"
#include "common/rpc/connection.h"
#include "node/repair/repair_job.h"

namespace mendcast::node {

/// The node's UDP port, and the jobs that are using it. Each group runs one job at a time.
struct RepairPort {
  explicit RepairPort(Fd fd) : socket(std::move(fd)) {}

  multicast::SharedPort socket;
  multicast::Drops drops;

  std::mutex mutex;
  std::condition_variable job_ended;
  std::map<uint32_t, Connection*> jobs;  ///< Each job's connection, by group.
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
  Result<> run_until_stopped(StreamJob& job, multicast::Driver& driver, io::Event& has_inbox);

  Storage& storage_;
  RepairPort& port_;
  Connection& controller_;
  // The socket that has joined the multicast group. It stays open between batches, because a switch
  // that snoops IGMP is slow to react to joins and leaves.
  std::optional<multicast::UdpSocket> group_;
};

}  // namespace mendcast::node
