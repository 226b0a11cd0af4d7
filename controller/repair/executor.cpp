#include "controller/repair/executor.h"

#include "common/base/crypto.h"
#include "common/base/exceptions.h"
#include "controller/repair/retired_shards.h"
#include "controller/scrub/first_audit.h"

namespace mendcast::controller {
namespace {

// A group that has work to do polls the catalog and the membership.
constexpr Duration poll_interval = 25ms;
constexpr Duration queued_poll_interval = 100ms;
// A settled group still has to notice that a node needs the space of its retired shards.
constexpr Duration settled_poll_interval = 2s;

}  // namespace

Executor::Executor(const RepairServices& services, Activities& activities, Turns& turns,
                   uint32_t group, io::Event& has_changed)
    : services_(services),
      activities_(activities),
      turns_(turns),
      group_(group),
      has_changed_(has_changed),
      settings_(services.settings.copy()),
      scheduler_(services.catalog, services.membership, activities.of(group), settings_, group,
                 random_u64()) {}

void Executor::run(std::stop_token stop) {
  while (!stop.stop_requested()) {
    settings_ = services_.settings.copy();
    const bool is_retired = !services_.catalog.state()->groups.contains(group_);
    const std::vector<action::Any> actions = scheduler_.next(conditions());
    for (const action::Any& next : actions)
      std::visit([this](const auto& one) { perform(one); }, next);
    if (is_retired && actions.empty() && peers_.empty()) break;
    if (actions.empty() && tasks_.empty() && peers_.empty()) {
      pause(stop);
    } else {
      services_.gate.wake();
      // Even a wait that ends at once lets the coroutines run.
      if (!io::WaitSet()
               .add(has_news_)
               .add(actions.empty() ? Clock::now() + poll_interval : Time())
               .wait())
        break;
    }
    deliver_news();
  }
  if (stop.stop_requested()) return;
  for (const Id& node : services_.catalog.state()->group(group_).layout.followers())
    services_.checker.note_no_orphans(group_, node);
  activities_.of(group_).set({});
}

void Executor::pause(std::stop_token stop) {
  if (!scheduler_.is_settled()) {
    services_.gate.pause(stop, scheduler_.is_queued() ? queued_poll_interval : poll_interval);
    return;
  }
  const io::Cancellation scope(std::move(stop));
  has_changed_.wait(Clock::now() + settled_poll_interval + services_.gate.extra_pause());
}

void Executor::deliver_news() {
  tasks_.remove_if([](const io::Coroutine& task) { return task.has_ended(); });
  for (auto& [node, peer] : peers_) {
    for (const auto& call : std::exchange(peer.news, {})) call();
  }
  for (const auto& call : std::exchange(task_news_, {})) call();
}

void Executor::post(News& news, std::function<void()> call) {
  news.push_back(std::move(call));
  has_news_.set();
}

// The groups that are transferring share --repair-rate equally.
Scheduler::Conditions Executor::conditions() const {
  const LedgerReplicator& replicator = services_.replicator;
  const uint64_t limit = settings_.bytes_per_second;
  const int sharers = limit == 0 ? 1 : activities_.count([](const Activity& activity) {
    return activity.is_transferring;
  });
  const bool is_active = replicator.is_active(group_);
  return {Clock::now(),
          unix_milliseconds(),
          is_active,
          is_active || replicator.why_no_reads().empty(),
          divide_up<uint64_t>(limit, std::max(sharers, 1)),
          [&replicator](const Id& node) { return replicator.wire_bytes(node); },
          &turns_};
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
  if (is_new_job && peers_.contains(send.node) && peers_[send.node].connection.has_ended())
    peers_.erase(send.node);
  if (is_new_job) services_.membership.expect_heartbeat(send.node);
  const bool is_connected = peers_.contains(send.node);
  Peer& peer = peers_[send.node];
  peer.outbox.push_back(send);
  peer.has_output.set();
  if (is_connected) return;
  const auto report = [this, &peer, node = send.node](const Error& error) {
    post(peer.news, [=, this] { scheduler_.on_broken(node, error); });
  };
  Result<io::Coroutine> started = io::Coroutine::start([=, this, &peer, node = send.node] {
    report(catch_exceptions([&] { return exchange(node, peer); }).error());
  });
  if (!started) return report(started.error());
  peer.connection = *std::move(started);
}

void Executor::perform(const action::Disconnect& disconnect) { peers_.erase(disconnect.node); }

// Sends the peer's messages and passes on the node's, until the connection fails. The scheduler
// decides how long to wait for them.
Result<> Executor::exchange(const Id& node, Peer& peer) {
  const std::unique_ptr<Connection> connection = TRY(services_.nodes.connect(
      node, limits::connect_timeout + services_.membership.view()[node].allowance.value()));
  bool expects_prepared = false;
  uint64_t counted_bytes = 0;
  pb::JobPrepared prepared;
  pb::JobProgress progress;
  while (!io::is_cancelled()) {
    for (; !peer.outbox.empty(); peer.outbox.pop_front()) {
      const auto& message = peer.outbox.front().message;
      expects_prepared = expects_prepared || std::holds_alternative<pb::NodeRequest>(message);
      TRY(std::visit([&](const auto& one) { return connection->stage(one); }, message));
    }
    const std::optional<Result<>> received =
        expects_prepared ? connection->try_receive(prepared) : connection->try_receive(progress);
    if (!received) {
      io::WaitSet set;
      connection->stream().watch(set.add(peer.has_output));
      if (!set.wait()) break;
      continue;
    }
    TRY(*received);
    if (std::exchange(expects_prepared, false)) {
      post(peer.news,
           [=, this, now = Clock::now()] { scheduler_.on_prepared(node, prepared, now); });
    } else {
      const uint64_t total = wire_bytes_of(connection->socket());
      post(peer.news, [=, this, bytes = total - std::exchange(counted_bytes, total),
                       now = Clock::now()] { scheduler_.on_progress(node, progress, bytes, now); });
    }
  }
  // A job that is still on its way must not reach the node after its successor.
  abandon_unacknowledged_bytes(connection->socket());
  return io::cancelled_error();
}

template <typename Work, typename Report>
void Executor::start_task(Work work, Report report) {
  Result<io::Coroutine> task = io::Coroutine::start([=, this] {
    decltype(work()) outcome = io::cancelled_error();
    const Result<> ran = io::run_on_thread([&] {
      outcome = work();
      return Result<>();
    });
    post(task_news_, std::bind_front(report, ran ? outcome : ran.error()));
  });
  if (!task) return report(task.error());
  tasks_.push_back(*std::move(task));
}

// The audits that start meanwhile wait, and then find little left to do.
Result<> Executor::run_first_audit(std::stop_token stop) {
  const std::lock_guard lock(first_audit_mutex_);
  const Snapshot state = services_.catalog.state();
  const Group& group = state->group(group_);
  if (std::exchange(has_run_first_audit_, true) || !has_unlocated_writes(group)) return {};
  const MembershipView members = services_.membership.view();
  std::vector<Id> holders = group.holders();
  std::erase_if(holders, [&](const Id& node) { return !members.is_healthy(node); });
  return locate_shards(services_.catalog, services_.nodes, group_, holders, std::move(stop));
}

void Executor::perform(const action::Audit& request) {
  const auto work = [this, request, stop = tasks_stop_.get_token()]() -> Result<FoundWrites> {
    TRY(run_first_audit(stop));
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
