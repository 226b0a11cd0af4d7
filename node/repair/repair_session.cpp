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

  Result<> worked = work(*job, driver);
  pb::JobProgress last = job->last_report();
  if (!worked) last.set_error(worked.error().message);
  TRY(controller_.send(last));
  return worked;
}

// A node that has finished still answers its senders, whose last reports may have been lost.
Result<> RepairSession::work(StreamJob& job, multicast::Driver& driver) {
  Time heard_at = Clock::now();
  Time report_at = heard_at + limits::progress_interval;
  bool said_finished = false;
  const auto turn = [&]() -> Result<std::optional<Time>> {
    while (controller_.stream().readable()) {
      pb::JobControl control;
      TRY(controller_.receive(control));
      if (control.stop()) return std::optional<Time>();
      job.set_rate(control.bytes_per_second());
      heard_at = Clock::now();
    }
    if (Clock::now() >= heard_at + limits::job_orphan_time)
      return fail(ErrorKind::unavailable, "the controller fell silent during a repair");
    const Time idle_until = TRY(job.turn());
    if (Clock::now() >= report_at || job.finished() != said_finished) {
      TRY(controller_.send(job.progress()));
      said_finished = job.finished();
      report_at = Clock::now() + limits::progress_interval;
    }
    return std::optional(std::min(idle_until, report_at));
  };
  return multicast::drive_here(driver, controller_.stream().socket().get(), turn);
}

}  // namespace mendcast::node
