#include "controller/members/ledger_replicator.h"

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/io/wait.h"
#include "controller/history/rebuild.h"
#include "controller/history/step_messages.h"

namespace mendcast::controller {
namespace {

using Kind = History::Step::Kind;

constexpr Duration retry_time = 250ms;

}  // namespace

// The connection over which one session's requests are sent. It is reopened after a failure.
struct LedgerReplicator::Channel {
  const pb::Join& join;
  std::unique_ptr<Connection> connection;
  uint64_t counted_bytes = 0;  // How many of the connection's bytes `wire_bytes_` already includes.
};

template <typename Event>
void LedgerReplicator::apply_event(Event event) {
  const std::lock_guard lock(mutex_);
  event(*catalog_.state());
  membership_.set_stranded(history_.stranded());
  progress_.notify_all();
}

Result<History::Session> LedgerReplicator::admit(const pb::Join& join) {
  Result<History::Session> session = History::Session();
  apply_event([&](const State& state) { session = history_.join(state, join, Clock::now()); });
  return session;
}

bool LedgerReplicator::is_current(const History::Session& session) const {
  const std::lock_guard lock(mutex_);
  return history_.is_current(session);
}

void LedgerReplicator::leave(const History::Session& session) {
  apply_event([&](const State&) { history_.leave(session); });
}

void LedgerReplicator::replicate(const History::Session& session, const pb::Join& join) {
  Channel channel{join};
  std::optional<History::Step> last;
  while (!io::is_cancelled()) {
    const uint64_t seen = catalog_.notification_count(session.node);
    const std::optional<History::Step> step = [&] {
      const std::lock_guard lock(mutex_);
      return history_.next_step(*catalog_.state(), session);
    }();
    if (!step) {
      catalog_.wait_for_notification(session.node, seen, retry_time + gate_.extra_pause());
      continue;
    }
    gate_.wake();
    // Pause before repeating a promise request for the same epoch, so that the loop does not spin.
    const bool asks_again = last && last->kind == Kind::promise && step->kind == Kind::promise &&
                            last->epoch.number() == step->epoch.number();
    if (asks_again) io::pause_for({}, retry_time);
    last = step;
    const Result<> outcome = run_step(session, *step, channel);
    if (outcome) continue;
    apply_event([&](const State&) { history_.on_failure(session); });
    membership_.raise_alert();
    if (!io::is_cancelled())
      log::warn("cannot update the ledger of {}: {}", join.node().name(), outcome.error().message);
    channel.connection.reset();
    io::pause_for({}, retry_time);
    if (outcome.error().kind == ErrorKind::conflict) return;
  }
}

Result<> LedgerReplicator::run_step(const History::Session& session, const History::Step& step,
                                    Channel& channel) {
  // A node of the first release does not support promises. Act as if it had promised, and use the
  // replica state from its join request.
  if (step.kind == Kind::promise && !channel.join.has_replica_state()) {
    pb::ReplicaState replica_state = replica_state_in(channel.join);
    *replica_state.mutable_promise()->mutable_epoch() = step.epoch;
    apply_event([&](const State& state) {
      history_.on_replica_state(state, session, step, replica_state);
    });
    return {};
  }
  if (step.kind == Kind::erase_group && !channel.join.has_replica_state())
    return fail(
        ErrorKind::unavailable,
        "the node still has a retired group's ledger, and must be upgraded before it can erase it");
  pb::NodeRequest request = TRY(request_for(catalog_, step));
  request.set_node(session.node);
  // An idle connection becomes readable only when the node has closed it.
  if (!channel.connection || channel.connection->stream().has_input() ||
      channel.connection->stream().has_outdated_key()) {
    channel.connection = TRY(nodes_.connect(session.node));
    channel.counted_bytes = 0;
  }
  Connection& connection = *channel.connection;
  if (step.kind == Kind::promise || step.kind == Kind::erase_group) {
    const auto replica_state = TRY(connection.call<pb::ReplicaState>(request));
    apply_event([&](const State& state) {
      history_.on_replica_state(state, session, step, replica_state);
    });
  } else if (step.kind == Kind::read_layout) {
    const pb::Layout layout = layout_in(TRY(connection.call<pb::LedgerPage>(request)));
    apply_event([&](const State&) { history_.on_layout(session, step.group, layout); });
  } else {
    const auto replicated = TRY(connection.call<pb::LedgerAck>(request));
    if (replicated.has_free_space())
      membership_.note_free_space(session.node, replicated.free_space());
    const uint64_t bytes = wire_bytes_of(connection.socket());
    apply_event([&](const State&) {
      history_.on_replicated(session, step, request.replicate().cursor());
      wire_bytes_[session.node] += bytes - std::exchange(channel.counted_bytes, bytes);
    });
  }
  return {};
}

Result<> LedgerReplicator::advance(std::stop_token stop) {
  while (!must_recover_again_ && !stop.stop_requested()) {
    History::Decision decision;
    bool active_groups_changed = false;
    std::string distrust_reason;
    {
      const std::lock_guard lock(mutex_);
      const size_t active = history_.active().size();
      decision = history_.decide(*catalog_.state(), Clock::now());
      membership_.set_stranded(history_.stranded());
      active_groups_changed = history_.active().size() != active;
      distrust_reason = history_.catalog_conflict();
      if (active_groups_changed) progress_.notify_all();
    }
    if (active_groups_changed) catalog_.notify_all_nodes();
    if (!decision.warning.empty()) log::warn("{}", decision.warning);
    if (decision.recover_again) {
      log::warn(
          "a node has ledger entries that the recovery did not find; restarting the recovery");
      must_recover_again_ = true;
    } else if (decision.rebuild) {
      const Result<> rebuilt = rebuild_catalog(*decision.rebuild, stop);
      must_recover_again_ = !rebuilt;
      TRY(rebuilt);
    } else if (decision.change) {
      TRY(catalog_.update(decision.change));
      apply_event([](const State&) {});  // Wakes the waiters, since the catalog has changed.
    } else {
      if (std::exchange(logged_reason_, distrust_reason) != distrust_reason &&
          !distrust_reason.empty())
        log::error("{}", distrust_reason);
      break;
    }
  }
  return {};
}

Result<> LedgerReplicator::rebuild_catalog(const RecoveryPlan& plan, std::stop_token stop) {
  pb::NodeRequest request;
  *request.mutable_epoch() = catalog_.state()->epoch();
  request.mutable_epoch()->set_cluster(plan.cluster);
  const auto read_page = [&](const Id& node, const pb::ReadLedger& read) {
    *request.mutable_read_ledger() = read;
    return nodes_.ask<pb::LedgerPage>(node, request, stop);
  };
  for (const std::string& name : TRY(rebuild(catalog_, plan, read_page))) {
    log::warn(
        "a version of '{}' is dropped, because its multipart upload was aborted or changed after a "
        "forced start; upload it again",
        escape(name));
  }
  const Snapshot state = catalog_.state();
  for (const auto& [node, record] : state->nodes) membership_.expect(node, {});
  log::info("the catalog is recovered, with {}; start the controller without --recover from now on",
            counted(plan.ledgers.size(), "group"));
  return {};
}

void LedgerReplicator::shut_down() {
  apply_event([&](const State&) { is_shut_down_ = true; });
}

std::string LedgerReplicator::why_no_reads() const {
  const std::lock_guard lock(mutex_);
  return history_.why_no_reads();
}

std::string LedgerReplicator::why_no_changes() const {
  const std::lock_guard lock(mutex_);
  return history_.why_no_changes();
}

std::string LedgerReplicator::why_no_writes(const Group& group) const {
  const std::lock_guard lock(mutex_);
  return history_.why_no_writes(*catalog_.state(), group);
}

bool LedgerReplicator::is_active(uint32_t group) const {
  const std::lock_guard lock(mutex_);
  return history_.is_active(group);
}

int LedgerReplicator::count(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes) const {
  const std::lock_guard lock(mutex_);
  return history_.count(*catalog_.state(), group, sequence, nodes);
}

bool LedgerReplicator::is_durable(uint32_t group, uint64_t sequence) const {
  const std::lock_guard lock(mutex_);
  return history_.is_durable(*catalog_.state(), group, sequence);
}

bool LedgerReplicator::wait_until(const std::function<bool(const State&)>& is_reached,
                                  Duration timeout, std::stop_token stop) const {
  std::unique_lock lock(mutex_);
  bool reached = false;
  progress_.wait_for(lock, std::move(stop), timeout, [&] {
    reached = is_reached(*catalog_.state());
    return reached || is_shut_down_;
  });
  return reached;
}

bool LedgerReplicator::await(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes,
                             int needed, Duration timeout, std::stop_token stop) const {
  return wait_until(
      [&](const State& state) { return history_.count(state, group, sequence, nodes) >= needed; },
      timeout, std::move(stop));
}

bool LedgerReplicator::await_durable(uint32_t group, uint64_t sequence, Duration timeout) const {
  return wait_until([&](const State& state) { return history_.is_durable(state, group, sequence); },
                    timeout);
}

bool LedgerReplicator::await_open(uint32_t group, Duration timeout) const {
  return wait_until([&](const State& state) { return !state.group(group).record.forming(); },
                    timeout);
}

uint64_t LedgerReplicator::wire_bytes(const Id& node) const {
  const std::lock_guard lock(mutex_);
  const auto known = wire_bytes_.find(node);
  return known == wire_bytes_.end() ? 0 : known->second;
}

}  // namespace mendcast::controller
