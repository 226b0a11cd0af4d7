#include "controller/repair/executor.h"

#include "common/base/crypto.h"
#include "common/base/exceptions.h"
#include "common/rpc/async_connection.h"
#include "controller/repair/retired_shards.h"

namespace mendcast::controller {
namespace {

// The catalog and the membership send no notifications, so they are polled.
constexpr Duration poll_interval = 25ms;
constexpr Duration task_poll_interval = 2ms;

}  // namespace

Executor::Executor(const RepairServices& services, Activities& activities, uint32_t group,
                   io::EventLoop& loop)
    : services_(services),
      activities_(activities),
      group_(group),
      loop_(loop),
      scheduler_(services.catalog, services.membership, activities.of(group), services.settings,
                 group, random_u64()) {}

void Executor::run(std::stop_token stop) {
  while (!stop.stop_requested()) {
    const bool is_retired = !services_.catalog.state()->groups.contains(group_);
    const std::vector<action::Any> actions = scheduler_.next(conditions());
    for (const action::Any& next : actions)
      std::visit([this](const auto& one) { perform(one); }, next);
    if (is_retired && actions.empty() && peers_.empty()) break;
    const Duration pause = !actions.empty() ? Duration()
                           : tasks_.empty() ? poll_interval
                                            : task_poll_interval;
    if (actions.empty() && tasks_.empty() && peers_.empty()) {
      services_.gate.pause(stop, pause);
    } else {
      services_.gate.wake();
      loop_.run_until(Clock::now() + pause, [&] { return std::exchange(has_news_, false); });
    }
    std::erase_if(tasks_, [](Task& task) {
      if (task.wait_for(0s) != std::future_status::ready) return false;
      task.get()();
      return true;
    });
  }
  if (stop.stop_requested()) return;
  for (const Id& node : services_.catalog.state()->group(group_).layout.followers())
    services_.checker.note_no_orphans(group_, node);
  activities_.of(group_).set({});
}

// The groups that are transferring share --repair-rate equally.
Scheduler::Conditions Executor::conditions() const {
  const LedgerReplicator& replicator = services_.replicator;
  const uint64_t limit = services_.settings.bytes_per_second;
  const int sharers = limit == 0 ? 1 : activities_.count([](const Activity& activity) {
    return activity.is_transferring;
  });
  const bool is_active = replicator.is_active(group_);
  return {Clock::now(),
          unix_milliseconds(),
          is_active,
          is_active || replicator.why_no_reads().empty(),
          divide_up<uint64_t>(limit, std::max(sharers, 1)),
          [&replicator](const Id& node) { return replicator.wire_bytes(node); }};
}

void Executor::perform(const action::Commit& commit) {
  const auto lock =
      commit.takes_spares ? services_.assigner.lock_spares() : std::unique_lock<std::mutex>();
  const Result<> committed = services_.catalog.update(commit.change);
  if (committed) commit.on_success();
  if (!committed) scheduler_.on_failure(committed.error());
}

void Executor::perform(const action::Send& send) {
  const bool is_new_job = std::holds_alternative<pb::NodeRequest>(send.message);
  if (is_new_job && peers_.contains(send.node) && peers_[send.node].has_ended)
    peers_.erase(send.node);
  if (is_new_job) services_.membership.expect_heartbeat(send.node);
  Peer& peer = peers_[send.node];
  peer.outbox.push_back(send);
  if (peer.routine) peer.routine->wake();
  if (!peer.routine)
    peer.routine.emplace(loop_, [this, &peer, node = send.node](io::Waiter& waiter) {
      return serve(waiter, node, &peer);
    });
}

void Executor::perform(const action::Disconnect& disconnect) { peers_.erase(disconnect.node); }

io::Task<> Executor::serve(io::Waiter& waiter, Id node, Peer* peer) {
  const Result<> ended = co_await exchange(waiter, node, peer);
  peer->has_ended = has_news_ = true;
  if (!waiter.is_cancelled()) scheduler_.on_broken(node, ended.error());
}

// Sends the peer's messages and passes on the node's, until the connection fails. The scheduler
// decides how long to wait for them. On a lossy link, a connection attempt that times out is
// repeated.
io::Task<Result<>> Executor::exchange(io::Waiter& waiter, Id node, Peer* peer) {
  const std::string address = services_.catalog.state()->node(node).address();
  const Time retry_until = Clock::now() + services_.membership.view()[node].allowance.value();
  OpenResult opened = cancelled_error();
  for (bool may_retry = true; !opened && may_retry;) {
    const Time began = Clock::now();
    opened = co_await async_open(waiter, address, services_.nodes.key());
    may_retry = Clock::now() > began + limits::connect_timeout / 2 && Clock::now() < retry_until;
  }
  if (!opened) co_return opened.error();
  Connection& connection = **opened;
  AsyncConnection async_connection(waiter, connection);
  bool expects_prepared = false;
  uint64_t counted_bytes = 0;
  pb::JobPrepared prepared;
  pb::JobProgress progress;
  while (!waiter.is_cancelled()) {
    for (; !peer->outbox.empty(); peer->outbox.pop_front()) {
      const auto& message = peer->outbox.front().message;
      expects_prepared = expects_prepared || std::holds_alternative<pb::NodeRequest>(message);
      CO_TRY(std::visit([&](const auto& one) { return connection.stage(one, {}); }, message));
    }
    const std::optional<Result<>> received = expects_prepared
                                                 ? connection.try_receive(prepared, nullptr)
                                                 : connection.try_receive(progress, nullptr);
    if (received) {
      CO_TRY(*received);
      has_news_ = true;
      const uint64_t bytes = connection.stream().wire_bytes();
      if (std::exchange(expects_prepared, false)) {
        scheduler_.on_prepared(node, prepared, Clock::now());
      } else {
        scheduler_.on_progress(node, progress, bytes - std::exchange(counted_bytes, bytes),
                               Clock::now());
      }
    } else if (connection.stream().unsent_bytes() > 0) {
      const Result<> flushed = co_await async_connection.flush(limits::job_controller_timeout);
      if (!flushed && !waiter.is_cancelled()) co_return flushed;
    } else {
      co_await async_connection.idle_until(Clock::now() + limits::idle_timeout);
    }
  }
  // A job that is still on its way must not reach the node after its successor.
  connection.stream().abandon_unacknowledged_bytes();
  co_return cancelled_error();
}

template <typename Work, typename Report>
void Executor::start_task(Work work, Report report) {
  Result<Task> task = start_async(
      [=]() -> std::function<void()> { return std::bind_front(report, catch_exceptions(work)); });
  if (task) tasks_.push_back(*std::move(task));
  if (!task) report(task.error());
}

void Executor::perform(const action::Audit& request) {
  const auto work = [this, request, stop = tasks_stop_.get_token()]() -> Result<FoundWrites> {
    if (request.sequence != 0 &&
        !services_.replicator.await(group_, request.sequence, {request.node}, 1,
                                    limits::call_timeout, stop)) {
      return fail(ErrorKind::unavailable, "{}'s ledger replica is behind",
                  services_.catalog.state()->node(request.node).name());
    }
    return audit(services_.catalog, services_.nodes, services_.checker, group_, request.node,
                 request.counted, stop);
  };
  start_task(work, std::bind_front(&Scheduler::on_audit, &scheduler_, request.node));
}

void Executor::perform(const action::Verify& verify) {
  const auto work = [this, verify, stop = tasks_stop_.get_token()]() -> Result<bool> {
    const CheckResult checked =
        TRY(services_.checker.check(group_, verify.shard, verify.writes, 0, stop));
    services_.checker.keep_for_report(checked.findings);
    return !checked.findings.empty();
  };
  start_task(work, std::bind_front(&Scheduler::on_verify, &scheduler_, verify.shard));
}

void Executor::perform(const action::Free& free) {
  const auto work = [this, free, stop = tasks_stop_.get_token()] {
    return free_retired_shards(services_.catalog, services_.nodes, group_, free, stop);
  };
  start_task(work, std::bind_front(&Scheduler::on_free, &scheduler_));
}

}  // namespace mendcast::controller
