#include "node/repair/repair_session.h"

#include <algorithm>

#include "common/multicast/drive.h"
#include "node/repair/probe_job.h"

namespace mendcast::node {

Result<> RepairSession::repair(const pb::Job& message) {
  Batch batch = TRY(RepairJob::check(message));
  const pb::Topology topology = topology_of(message);
  return run(topology, [&](multicast::Driver& driver) {
    return std::make_unique<RepairJob>(std::move(batch), topology, storage_, driver, port_.socket);
  });
}

Result<> RepairSession::probe(const pb::Probe& message) {
  return run(message.topology(), [&](multicast::Driver& driver) {
    return std::make_unique<ProbeJob>(message, driver, port_.socket);
  });
}

Result<> RepairSession::run(const pb::Topology& topology, const MakeJob& make_job) {
  TRY(check_topology(topology));
  const uint32_t own_ip = TRY(resolve(topology.addresses(static_cast<int>(topology.you())))).ip;
  const std::unique_lock lock(port_.in_use, std::chrono::system_clock::now() + 2s);
  if (!lock) return fail(ErrorKind::unavailable, "it is busy with another repair");
  TRY(send_multicast_from(port_.socket.fd(), own_ip));
  const bool needs_group = receives_multicast(topology);
  if (needs_group && !group_)
    group_.emplace(TRY(join_multicast(TRY(resolve(topology.multicast())), own_ip)));

  multicast::Driver driver(port_.socket, needs_group ? &*group_ : nullptr, port_.drops);
  const std::unique_ptr<StreamJob> job = make_job(driver);
  const auto control = TRY(controller_.call<pb::JobControl>(job->prepare(own_ip)));
  TRY(job->start(control));

  Result<> outcome = run_until_stopped(*job, driver);
  pb::JobProgress last = job->last_report();
  if (!outcome) last.set_error(outcome.error().message);
  TRY(controller_.send(last));
  return outcome;
}

// Keeps running after the job has finished, until the controller says to stop. A sender may have
// missed this node's last report, and must be able to ask again.
Result<> RepairSession::run_until_stopped(StreamJob& job, multicast::Driver& driver) {
  Time last_control_at = Clock::now();
  Time report_at = last_control_at + limits::progress_interval;
  bool reported_finished = false;
  const auto turn = [&]() -> Result<std::optional<Time>> {
    while (controller_.stream().readable()) {
      pb::JobControl control;
      TRY(controller_.receive(control));
      if (control.stop()) return std::optional<Time>();
      job.set_rate(control.bytes_per_second());
      last_control_at = Clock::now();
    }
    if (Clock::now() >= last_control_at + limits::job_controller_timeout)
      return fail(ErrorKind::unavailable, "timed out waiting for the controller during a repair");
    const Time idle_until = TRY(job.turn());
    if (Clock::now() >= report_at || job.finished() != reported_finished) {
      TRY(controller_.send(job.progress()));
      reported_finished = job.finished();
      report_at = Clock::now() + limits::progress_interval;
    }
    return std::optional(std::min(idle_until, report_at));
  };
  return multicast::drive_on_this_thread(driver, controller_.stream().socket().get(), turn);
}

}  // namespace mendcast::node
