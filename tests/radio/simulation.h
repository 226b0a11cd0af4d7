// A deterministic simulation of one group on a radio medium. It runs the real repair scheduler,
// catalog and membership, and SimulatedNodes. The executor, the heartbeats and the audits are
// modelled. The same scenario and seed always give the same run.
#pragma once

#include "controller/repair/scheduler.h"
#include "tests/radio/simulated_node.h"
#include "tests/support/memory_store.h"
#include "tests/support/scratch.h"

namespace mendcast::radio {

struct Scenario {
  std::string code = "n=11,k=4,d=9,r=2";
  int spares = 2;
  std::vector<size_t> object_sizes;
  Conditions conditions;
  controller::RepairSettings settings{.fail_after = 10min};
};

/// The first n nodes hold the slots, and the rest are spares. A broken invariant throws.
class Simulation {
 public:
  /// Stores the objects, and starts the daemons.
  Simulation(Scenario scenario, uint64_t seed);

  Medium& medium() { return network_.medium; }
  Time now() const { return network_.now(); }
  /// Schedules `event`, which may cause a fault.
  void after(Duration delay, Event event) { network_.after(delay, std::move(event)); }
  /// Takes a host out of range for a while.
  void fade(int host, Duration time);
  void kill(int node, bool loses_power = false);
  void start(int node);
  void kill_controller();
  void start_controller();
  bool is_running(int node) const { return nodes_[node].is_running(); }

  bool holds_slot(int node) const;

  /// Kills nodes, and asks for a repair once the controller has noticed. Resets the cost.
  void replace(const std::vector<int>& nodes);
  /// Runs until `condition` holds, which is checked a few times a second. Returns false if `limit`
  /// passes first.
  bool run_until(const std::function<bool()>& condition, Duration limit);
  /// Runs until every slot is on a running node with all its shards, and no round is running. Then
  /// compares every shard with what its object encodes to.
  bool heals_within(Duration limit);

  /// These count from `replace`. The cost is the bytes on the medium, as a multiple of the bound
  /// for a round of r newcomers.
  double cost() const;
  double seconds() const;
  /// Returns the share of the medium's rate that has been used.
  double utilization() const;

  std::vector<pb::Round> rounds() const;
  controller::MembershipView members() const { return controller_->membership.view(); }
  controller::Activity activity() const { return controller_->activities.copy()[1]; }

 private:
  struct Controller {
    Controller(kv::Store& store, const Code& code, const controller::RepairSettings& settings,
               uint64_t seed);

    std::unique_ptr<controller::Catalog> catalog;
    controller::Membership membership;
    controller::Activities activities;
    controller::Scheduler scheduler;
    std::map<int, JobChannel> channels;
  };

  void store_objects();
  Bytes encode(size_t object, const Matrix& coefficients) const;
  bool is_healed() const;
  void check_shards();

  /// Wraps `event`, so that it does nothing if the controller has restarted since.
  Event while_running(Event event);
  void tick();
  void run_scheduler();
  void connect(int node);
  void send_heartbeat(int node, const std::shared_ptr<SimulatedConnection>& connection,
                      uint64_t session);
  void call(int node, const std::function<void(bool)>& on_answer);
  void check_ports(int node);
  void perform(const controller::action::Commit& commit);
  void perform(const controller::action::Send& send);
  void perform(const controller::action::Disconnect& disconnect);
  void perform(const controller::action::Audit& audit);
  void perform(const controller::action::Verify& verify);
  void perform(const controller::action::Free& free);

  const Scenario scenario_;
  const Code code_;
  Random random_;
  const Scratch files_;
  SimulatedNetwork network_;
  std::vector<std::string> objects_;
  std::deque<SimulatedNode> nodes_;
  MemoryStore store_;
  std::optional<Controller> controller_;
  uint64_t controller_runs_ = 0;
  // Each node's connection for heartbeats, and the session that it has joined.
  std::map<int, std::pair<std::shared_ptr<SimulatedConnection>, uint64_t>> sessions_;
  Time counted_from_;
  uint64_t counted_bytes_ = 0;
};

/// Returns the id of a simulated node, and the reverse.
Id id_of(int node);
int number_of(const Id& node);

}  // namespace mendcast::radio
