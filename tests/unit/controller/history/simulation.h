// A deterministic simulation of two controllers, several groups and their nodes, driven by a seed.
// It runs the real catalog, History, recovery and ledger replicas. Disks, messages and time are
// simulated.
#pragma once

#include <random>

#include "controller/catalog/catalog.h"
#include "controller/history/history.h"
#include "controller/objects/purger.h"
#include "node/store/ledger_replica.h"
#include "tests/support/acknowledged.h"
#include "tests/support/memory_store.h"

namespace mendcast::controller {

/// The rule of docs/history.md to disable, if any. The simulation disables a rule by altering what
/// it passes between the real components.
enum class Without {
  nothing,
  /// Nodes forget their promises (rule 1).
  promises,
  /// A ledger lists only its own group (rule 2).
  list_of_groups,
  /// A controller establishes its epoch as soon as it may serve reads (rule 3).
  fencing_quorum,
  /// Every controller runs with --force (rule 8).
  explicit_force,
  /// Each page of a ledger update takes effect on its own (rule 5).
  staging,
  /// Deleting a missing object does not wait for earlier deletes to be durable (rule 6).
  durable_retries,
  /// The catalog is not compared with the nodes' replicas (rule 7).
  comparison,
  /// A restored backup keeps its owner id (rule 3).
  new_owner,
  /// A change of holders skips the joint configuration (rule 4).
  joint_consensus,
  /// The controller keeps no record of what a forced start left out.
  left_out,
  /// A group is retired without copying its tombstones to another.
  carried_tombstones,
  /// A metadata update counts as a new put.
  put_order,
  /// Versions can be changed and deleted while a forced start has left something out (rule 8).
  frozen_versions,
};

/// What happens in a run. Each scenario includes the one before it.
enum class Scenario {
  /// Puts and deletes, while controllers and nodes crash, restart and compete.
  plain,
  /// Also multipart uploads, metadata updates, tombstone purges and group drains.
  moves,
  /// Also a forced start that misses acknowledged changes, and later a merge of the two histories.
  forced,
};

class Simulation {
 public:
  /// With `overlaps`, there are fewer nodes, and each may hold slots of several groups.
  Simulation(uint64_t seed, Without without, Scenario scenario = Scenario::plain,
             bool overlaps = false);

  /// Adds a bucket with object lock, whose clients put, lock and delete versions.
  Simulation& with_locks() {
    has_vault_ = true;
    return *this;
  }

  /// Runs the simulation. Returns a description of the first violation, or "" if there was none.
  std::string run();

  /// Counts of what happened, which let a test check that the run exercised something.
  struct Tally {
    int acknowledged = 0;
    int recoveries = 0;
    int rounds = 0;
    int reinstatements = 0;
    int cancellations = 0;
    int groups = 0;
    int overlapping_groups = 0;
    int moves = 0;
    int retirements = 0;
    int completions = 0;
    int metadata_updates = 0;
    int purges = 0;
    int acknowledged_after_force = 0;
    int retirements_after_force = 0;
    int locks = 0;
    int refused_deletes = 0;
    int deleted_versions = 0;
  };
  Tally tally;

 private:
  struct Node {
    std::shared_ptr<MemoryStore> disk = std::make_shared<MemoryStore>();
    bool is_up = true;
    int controller = 0;  // index of the controller that the node connects to
    bool has_joined = false;
  };
  // The controller's end of a node's session, which may outlive the node's end. It holds the
  // request that is in progress, and its reply once the node has handled it.
  struct Link {
    History::Session session;
    std::optional<History::Step> step;
    pb::NodeRequest request;
    std::optional<Result<std::string>> reply;
  };
  // A committed change that is acknowledged once the ledgers are durable up to `sequences`.
  struct Waiting {
    size_t change;
    std::map<uint32_t, uint64_t> sequences;  // by group
  };
  // One controller. `catalog` is null while it is not running.
  struct Process {
    MemoryStore disk;
    std::unique_ptr<Catalog> catalog;
    std::optional<History> history;
    std::optional<Purger> purger;
    std::map<Id, Link> links;
    std::vector<Waiting> waiting;
    // The sequence number, by group, that must be durable before a drained group is retired.
    std::map<uint32_t, uint64_t> before_retirement;
  };
  enum class Start { again, from_backup, recovering };
  static constexpr int name_count = 8;

  static std::string object_name(uint64_t number) { return fmt::format("object{}", number); }
  static constexpr const char* vault = "vault";
  // Returns the name under which the model tracks the tag of one version of an object.
  static std::string tag_name(const pb::Write& write) {
    return "the tag of " + write.object().sha256();
  }

  static std::string tag_of(const pb::Write& write) {
    return write.object().tags().empty() ? "" : write.object().tags().at("tag");
  }
  std::string random_name() { return object_name(random_() % names_in_use_); }
  bool chance(int percent) { return std::cmp_less(random_() % 100, percent); }
  template <typename Items>
  auto& any_of(Items& items) {
    return *std::next(items.begin(), random_() % items.size());
  }

  // Defined in simulated_daemons.cpp.
  void start(Process& process, Start how);
  void drop_link(Process& process, const Id& id);
  void crash(Process& process);
  void join(const Id& id);
  void exchange(Process& process, const Id& id);
  Result<std::string> deliver(const Id& id, pb::NodeRequest request);
  pb::ReplicaState replica_state_of(const Id& id);
  void decide(Process& process);
  std::vector<Id> attached(const Process& process, std::vector<Id> nodes) const;
  // Returns the connected nodes that may take a slot of `group`.
  std::vector<Id> spares_of(const Process& process, const Group& group = {}) const;

  // Defined in simulated_clients.cpp.
  bool is_writable(const Process& process, const Group& group) const;
  pb::Write new_write(uint32_t group, const std::string& name);
  void commit_change(Process& process, size_t change, uint32_t group,
                     const std::function<Result<>(Transaction&)>& apply);
  void change_object(Process& process);
  void update_tag(Process& process);
  void advance_upload(Process& process);
  void complete_upload(Process& process, const pb::Write& record);
  void annul_completions(const Process& process, const pb::Write& record);
  void acknowledge(Process& process);

  // Defined in simulated_vault.cpp.
  void use_vault(Process& process);
  void add_version(Process& process, pb::Write write);
  void advance_vault_upload(Process& process, uint32_t group);
  void change_version(Process& process, uint32_t group);
  Result<> apply_to_vault(Process& process, const std::function<Result<>(Transaction&)>& apply);
  void expect_later(Process& process, const std::string& name, const std::string& value,
                    uint32_t group);
  void check_vault(const Process& process, uint64_t time);

  // Defined in simulated_moves.cpp.
  void replace_holders(Process& process);
  void cancel_round(Process& process);
  void add_group(Process& process);
  void drain_group(Process& process);
  Result<> move_object(Transaction& change, const pb::Write& original, uint32_t target);
  void retire(Process& process, const Group& group);

  // Defined in simulation.cpp.
  void inject_faults();
  void run_steps(int steps, int percent_changes);
  void fork_history();
  void run_forked(int steps);
  bool advises_recovery(const Process& process) const;
  void check(const Process& process, uint64_t time);
  void heal(Start how);

  std::mt19937_64 random_;
  const Without without_;
  const Scenario scenario_;
  const bool overlaps_;
  const Code code_;
  Time now_;
  std::map<Id, Node> nodes_;
  std::array<Process, 2> processes_;
  std::vector<MemoryStore> backups_;
  // Requests from sessions that have ended, which may still be delivered.
  std::vector<std::pair<Id, pb::NodeRequest>> delayed_requests_;
  Acknowledged model_;
  uint64_t writes_ = 0;
  // Clients change only the first so many names. The number falls after a forced start, because a
  // wrong merge shows only in a name that no later change has overwritten.
  int names_in_use_ = name_count;
  // The model's changes that completed each upload. A forced start can reopen an upload.
  std::map<UploadKey, std::vector<size_t>> completions_;
  // The uploads in which a part has been sent with two different contents.
  std::set<UploadKey> changed_uploads_;
  // True from a forced start until all nodes are back. The catalog may lack changes meanwhile.
  bool is_forked_ = false;
  std::string violation_;
  std::map<uint32_t, pb::Layout> layouts_before_rounds_;
  bool has_vault_ = false;
  std::set<std::string> vault_versions_;  // The selector of every version that was ever made.
};

}  // namespace mendcast::controller
