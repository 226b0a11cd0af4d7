#include "node/repair/repair_session.h"

#include <algorithm>

#include "common/base/exceptions.h"
#include "common/multicast/drive.h"
#include "node/repair/probe_job.h"

namespace mendcast::node {
namespace {

constexpr Duration port_timeout = 3s;
// This allows for jobs that the controller has given up, and for more urgent ones.
constexpr size_t max_jobs = 3 * limits::repair_jobs_per_node;

// Returns the size of the largest datagram that reaches all the job's nodes unfragmented.
size_t max_datagram_in(const pb::Topology& topology, const Ip& own_ip) {
  size_t bytes = interface_of(own_ip).mtu - ip_and_udp_bytes(own_ip);
  for (const std::string& address : topology.addresses()) {
    if (const Result<Address> peer = resolve(address))
      bytes = std::min(bytes, max_datagram_bytes(own_ip, *peer).value_or(bytes));
  }
  return bytes;
}

}  // namespace

Result<> RepairSession::repair(const pb::Job& message) {
  Batch batch = TRY(RepairJob::check(message));
  return run(topology_of(message), [&](multicast::Driver& driver) {
    return std::make_unique<RepairJob>(std::move(batch), storage_, driver);
  });
}

Result<> RepairSession::probe(const pb::Probe& message) {
  return run(message.topology(), [&](multicast::Driver& driver) {
    return std::make_unique<ProbeJob>(message, driver);
  });
}

// A group runs one job at a time. If one of its jobs still has the port, the controller has given
// that job up, and the node was out of reach when it said so.
Result<> RepairSession::run(const pb::Topology& topology, const MakeJob& make_job) {
  TRY(check_topology(topology));
  if (controller_.stream().is_closed_by_peer())
    return fail(ErrorKind::unavailable, "the controller has cancelled a repair job");
  const uint32_t group = topology.group();
  std::unique_lock lock(port_.mutex);
  if (port_.jobs.contains(group)) port_.jobs[group]->stream().interrupt();
  if (!port_.job_ended.wait_for(lock, port_timeout, [&] {
        return !port_.jobs.contains(group) && port_.jobs.size() < max_jobs;
      }))
    return fail(ErrorKind::unavailable, "it is busy with other repairs");
  port_.jobs[group] = &controller_;
  lock.unlock();
  Result<> outcome = catch_exceptions([&] { return run_on_port(topology, make_job); });
  lock.lock();
  port_.jobs.erase(group);
  port_.job_ended.notify_all();
  return outcome;
}

Result<> RepairSession::run_on_port(const pb::Topology& topology, const MakeJob& make_job) {
  const Ip own_ip = TRY(resolve(topology.addresses(static_cast<int>(topology.you())))).ip;
  const auto socket = TRY(port_.socket.add_user());
  TRY(send_multicast_from(socket->fd(), own_ip));
  const bool needs_group = receives_multicast(topology);
  if (needs_group && !group_)
    group_.emplace(TRY(join_multicast(TRY(resolve(topology.multicast())), own_ip)));

  multicast::Driver driver(*socket, needs_group ? &*group_ : nullptr, port_.drops);
  const std::unique_ptr<StreamJob> job = make_job(driver);
  const pb::JobPrepared prepared = TRY(job->prepare(max_datagram_in(topology, own_ip)));
  const auto control =
      TRY(controller_.call<pb::JobControl>(prepared, limits::job_controller_timeout));
  TRY(job->start(control, Clock::now()));

  Result<> outcome = run_until_stopped(*job, driver, socket->has_inbox);
  pb::JobProgress last = job->last_report(Clock::now());
  if (!outcome) last.set_error(outcome.error().message);
  TRY(controller_.send(last));
  return outcome;
}

// Keeps running after the job has finished, until the controller says to stop. A sender may have
// missed this node's last report, and must be able to ask again.
Result<> RepairSession::run_until_stopped(StreamJob& job, multicast::Driver& driver,
                                          io::Event& has_inbox) {
  Time last_control_at = Clock::now();
  const auto turn = [&](io::WaitSet& set) -> Result<std::optional<Time>> {
    while (controller_.stream().has_input()) {
      pb::JobControl control;
      TRY(controller_.receive(control));
      if (control.stop()) return std::optional<Time>();
      job.set_rate(control.bytes_per_second());
      last_control_at = Clock::now();
    }
    if (Clock::now() >= last_control_at + limits::job_controller_timeout)
      return fail(ErrorKind::unavailable, "timed out waiting for the controller during a repair");
    const Time idle_until = TRY(job.turn(Clock::now()));
    if (const std::optional<pb::JobProgress> report = job.take_report(Clock::now()))
      TRY(controller_.send(*report));
    controller_.stream().watch(set.add(has_inbox));
    return std::optional(std::min(idle_until, job.report_time()));
  };
  return multicast::drive(driver, turn);
}

}  // namespace mendcast::node
