// The part of Simulation that models the controller around its repair scheduler: the executor, the
// nodes' sessions, and the health checks, which share the medium with repair.
#include "common/planner/returns.h"
#include "controller/history/protocol_changes.h"
#include "tests/radio/simulation.h"

namespace mendcast::radio {
namespace {

namespace action = controller::action;
using controller::FoundWrites;
using controller::ShardLocation;
using controller::Transaction;

constexpr Duration tick_interval = 50ms;
constexpr size_t heartbeat_bytes = 30;
constexpr size_t request_bytes = 150;
constexpr size_t ping_bytes = 120;
constexpr int pings_in_a_check = 6;

pb::Heartbeat healthy_heartbeat() {
  pb::Heartbeat heartbeat;
  heartbeat.set_free_bytes(100 * GiB);
  return heartbeat;
}

}  // namespace

Simulation::Controller::Controller(kv::Store& store, const Code& code,
                                   const controller::RepairSettings& settings, uint64_t seed)
    : catalog(must(controller::Catalog::open(store, code))),
      membership(settings.fail_after),
      scheduler(*catalog, membership, activities.of(1), settings, 1, seed) {}

void Simulation::start_controller() {
  controller_.emplace(store_, code_, scenario_.settings, random_());
  for (int node = 0; node < std::ssize(nodes_); ++node) {
    controller_->membership.expect(id_of(node), {});
    if (is_running(node)) connect(node);
    after(random_() % 2000 * 1ms, while_running([=, this] { check_ports(node); }));
  }
  tick();
}

void Simulation::kill_controller() {
  while (!controller_->channels.empty())
    perform(action::Disconnect{id_of(controller_->channels.begin()->first)});
  for (const auto& [node, session] : std::exchange(sessions_, {})) {
    if (session.first) session.first->close(controller_host);
  }
  controller_.reset();
  ++controller_runs_;
}

Event Simulation::while_running(Event event) {
  return [this, run = controller_runs_, inner = std::move(event)] {
    if (controller_ && controller_runs_ == run) inner();
  };
}

void Simulation::tick() {
  controller_->membership.tick(tick_interval);
  run_scheduler();
  after(tick_interval, while_running([this] { tick(); }));
}

void Simulation::run_scheduler() {
  for (int steps = 0;; ++steps) {
    if (steps == 100) throw std::runtime_error("the scheduler is spinning");
    const std::vector<action::Any> actions =
        controller_->scheduler.next({.now = now(),
                                     .unix_ms = now().time_since_epoch() / 1ms,
                                     .bytes_per_second = scenario_.settings.bytes_per_second,
                                     .ledger_bytes = [](const Id&) { return 0; }});
    if (actions.empty()) return;
    for (const action::Any& next : actions)
      std::visit([this](const auto& one) { perform(one); }, next);
  }
}

void Simulation::connect(int node) {
  const auto connection = SimulatedConnection::open(network_, node, controller_host);
  sessions_[node] = {connection, 0};
  connection->send(node, request_bytes, while_running([=, this] {
                     sessions_[node].second =
                         controller_->membership.join(id_of(node), 0, healthy_heartbeat());
                     send_heartbeat(node, connection, sessions_[node].second);
                   }));
}

// Answers the node's last message, after which the node pauses and sends a heartbeat.
void Simulation::send_heartbeat(int node, const std::shared_ptr<SimulatedConnection>& connection,
                                uint64_t session) {
  const Event on_heartbeat = while_running([=, this] {
    controller_->membership.on_heartbeat(id_of(node), session, healthy_heartbeat());
    controller_->membership.note_exchange(id_of(node), connection->take_has_retransmitted(),
                                          connection->round_trip());
    send_heartbeat(node, connection, session);
  });
  connection->send(
      controller_host, 0, [=, this, interval = controller_->membership.heartbeat_interval()] {
        after(interval, [=] { connection->send(node, heartbeat_bytes, on_heartbeat); });
      });
}

// Makes one request on a new connection. `on_answer` is told whether the node was running.
void Simulation::call(int node, const std::function<void(bool)>& on_answer) {
  const auto connection = SimulatedConnection::open(network_, controller_host, node);
  connection->send(controller_host, request_bytes, [=, this, run = controller_runs_] {
    connection->send(node, 0, [=, this, was_running = is_running(node)] {
      connection->close(controller_host);
      if (controller_ && controller_runs_ == run) on_answer(was_running && is_running(node));
    });
  });
}

// Only the traffic of the check is modelled. It never finds a fault.
void Simulation::check_ports(int node) {
  const Event again = while_running([=, this] { check_ports(node); });
  const controller::Member member = members()[id_of(node)];
  if (member.session == 0 || member.ports_proven > Duration())
    return after(controller_->membership.port_check_interval(), again);
  call(node, [=, this](bool) {
    for (int ping = 0; ping < pings_in_a_check; ++ping)
      medium().send(node, ping_bytes, false, now());
    after(controller_->membership.port_check_interval(), again);
  });
}

void Simulation::perform(const action::Commit& commit) {
  const controller::Snapshot before = controller_->catalog->state();
  must(controller_->catalog->update(commit.change));
  const controller::Group group = controller_->catalog->state()->group(1);
  for (int slot = 0; slot < code_.n; ++slot) {
    if (group.current(slot) != before->group(1).current(slot) &&
        !fits_slot(code_, group.generator, slot, group.generator[slot]))
      throw std::runtime_error(fmt::format("slot {} breaks the rank profile", slot));
  }
  // Ledgers are not modelled, so a change of holders takes effect at once.
  if (!group.layout.previous().empty())
    must(controller_->catalog->update(
        [&](Transaction& change) { return finish_holder_change(change, 1, group.layout); }));
  commit.on_success();
}

void Simulation::perform(const action::Send& send) {
  const Id id = send.node;
  const int node = number_of(id);
  JobChannel& channel = controller_->channels[node];
  const auto* request = std::get_if<pb::NodeRequest>(&send.message);
  if (request != nullptr && (!channel.connection || channel.connection->is_closed())) {
    channel.connection = SimulatedConnection::open(network_, controller_host, node);
    SimulatedConnection* connection = channel.connection.get();
    const auto notify = [=, this, run = controller_runs_](const Event& event) {
      if (!controller_ || controller_runs_ != run || !controller_->channels.contains(node) ||
          controller_->channels[node].connection.get() != connection)
        return;
      event();
      run_scheduler();
    };
    channel.on_prepared = [=, this](const pb::JobPrepared& prepared) {
      notify([&] { controller_->scheduler.on_prepared(id, prepared, now()); });
    };
    channel.on_progress = [=, this](const pb::JobProgress& progress) {
      notify([&] {
        controller_->scheduler.on_progress(id, progress, connection->take_wire_bytes(), now());
      });
    };
    channel.on_broken = [=, this](const Error& error) {
      notify([&] { controller_->scheduler.on_broken(id, error); });
    };
  }
  if (request != nullptr) {
    channel.connection->send(controller_host, request->ByteSizeLong(), [=, this, copy = *request] {
      nodes_[node].on_request(channel, copy);
    });
  } else {
    const auto& control = std::get<pb::JobControl>(send.message);
    channel.connection->send(controller_host, control.ByteSizeLong(),
                             [=, this] { nodes_[node].on_control(channel, control); });
  }
}

void Simulation::perform(const action::Disconnect& disconnect) {
  const int node = number_of(disconnect.node);
  const auto found = controller_->channels.extract(node);
  if (found)
    found.mapped().connection->close(
        controller_host, [=, this, channel = found.mapped()] { nodes_[node].on_closed(channel); });
}

// Finds the shards that the catalog lacks. A shard that the catalog has and the node lacks is lost.
void Simulation::perform(const action::Audit& audit) {
  call(number_of(audit.node), [=, this](bool has_answered) {
    if (!has_answered)
      return controller_->scheduler.on_audit(audit.node, fail(ErrorKind::unavailable, "no answer"));
    FoundWrites found;
    must(controller_->catalog->update([&](Transaction& change) -> Result<> {
      const controller::Group group = change.state().group(1);
      for (const ShardLocation& shard : group.wanted()) {
        if (shard.node != audit.node) continue;
        for (const auto& [write, locations] :
             TRY(controller_->catalog->write_locations(1, "", SIZE_MAX))) {
          const auto reader =
              nodes_[number_of(audit.node)].storage().read(group.slot_generation(shard), write);
          if (reader) TRY(add_found_shard(change, 1, write, shard, audit.counted, found));
          if (!reader && locations.contains(shard)) return reader.error();
        }
      }
      return {};
    }));
    controller_->scheduler.on_audit(audit.node, found);
  });
}

// Nothing in the simulation damages a shard.
void Simulation::perform(
    const action::Verify& verify) {  // NOLINT(readability-convert-member-functions-to-static)
  throw std::runtime_error(fmt::format("node{} sent corrupt rows", number_of(verify.shard.node)));
}

void Simulation::perform(const action::Free& free) {
  must(controller_->catalog->update([&](Transaction& change) -> Result<> {
    for (const pb::Write& write :
         TRY(controller_->catalog->writes_in(1, free.placement, "", SIZE_MAX)))
      TRY(change.update_locations(1, write.id(), {}, {free.shard}));
    return {};
  }));
  controller_->scheduler.on_free({});
}

}  // namespace mendcast::radio
