// Real daemons on real disks and sockets, driven through the command, as a user would.
#pragma once

#include <nlohmann/json.hpp>

#include <map>

#include "tests/support/shell.h"

namespace mendcast {

using Json = nlohmann::json;

/// n=6, k=3: a stripe has 9 packets, and a put needs 4 nodes.
inline const std::string small_code = "n=6,k=3,d=4,r=2";
inline constexpr size_t default_stripe_bytes = 28 * limits::packet_bytes;

/// Returns `command`, set up to print its error as JSON, which fails_with() reads.
Words with_json_errors(const Words& command);

/// Succeeds if the program exited with an error of the given kind, whose message mentions() the
/// tokens. The program must have been run through with_json_errors() or Cluster::attempt().
testing::AssertionResult fails_with(const Outcome& outcome, ErrorKind kind,
                                    const Words& tokens = {});

struct Shape {
  std::string code = "n=11,k=4,d=9,r=2";
  int spares = 2;
  /// Long, so that a busy machine starts no round. Most tests start theirs with `replace`.
  std::string fail_after = "1h";
  Words flags;           ///< More for the controller.
  bool bridged = false;  ///< Each daemon has its own network namespace.
  bool by_hand = false;  ///< Nothing is started.
  int controllers = 1;   ///< Without etcd, only the first is started.
  int etcd_members = 0;
  bool faulty_disks = false;  ///< `break_disks` works.
};

/// Its daemons are "controller", "controller2", "etcd1", "node1" and so on. The first n nodes form
/// the group.
class Cluster {
 public:
  explicit Cluster(Shape shape = {});
  ~Cluster();

  void start(const Words& names, const Words& flags = {});
  /// Starts new nodes, and waits until they have joined.
  Words add(int count, const Words& flags = {});
  void kill(const Words& names);
  void signal(const Words& names, int number);
  /// With a fault that faults.cpp names.
  void break_disks(const Words& names, const std::string& fault) const;
  void restore_disks(const Words& names) const;
  /// Kills the nodes, and has a round replace them.
  void replace(const Words& names);
  /// The same on a bridged cluster. Gives the kernel's count of all that was sent meanwhile.
  uint64_t bytes_to_replace(const Words& names);
  /// What starts a daemon, with `wrappers[name]` before it.
  Words command_for(const std::string& name);
  /// By daemon. "mendcast" stands for the command, and "gateway" for a Gateway made from now on.
  std::map<std::string, Words> wrappers;
  /// Whether controllers that are started from now on use the etcd members.
  bool on_etcd;
  Words controllers() const;
  Words etcd_members() const;
  /// The controllers that nodes and clients are told of from now on. All, to begin with.
  Words listed;
  std::string controller_list() const;
  /// Waits until one leads and the others that are running stand by, and gives the first.
  std::string await_leader() const;

  Words command(const Words& arguments) const;
  Outcome attempt(const Words& arguments) const {
    return run(with_json_errors(command(arguments)));
  }
  std::string operator()(const Words& arguments) const { return output_of(command(arguments)); }
  Json json(const Words& arguments) const {
    return Json::parse((*this)(arguments + Words{"--json"}));
  }

  /// Stores seeded bytes, and remembers them in `objects`. On a busy machine a node may be left
  /// behind, and then this waits for its shard.
  void put(const std::string& name, size_t size);
  void remove(const std::string& name);
  /// Checks that the listing and every object are as `objects` has them.
  void expect_intact(const Words& flags = {}) const;
  std::map<std::string, std::string> objects;

  void await_health(int rounds = 0) const;
  void await_state(const Words& names, const std::string& state) const;
  /// Waits until `status --json` succeeds and its output satisfies `condition`. `what` describes
  /// the condition in the error if the wait times out.
  void await_status(const std::string& what,
                    const std::function<bool(const Json&)>& condition) const;
  /// Waits until the node's "problem_kind" is `kind`, and its "problem" mentions() the tokens. A
  /// node without a problem has the kind "".
  void await_problem(const std::string& name, const std::string& kind,
                     const Words& tokens = {}) const;
  /// Waits until the given round has started.
  void await_round_started(int number) const;
  /// Waits until the given round has the outcome "done".
  void await_round_done(int number) const;
  /// Waits until a controller that was started with --recover has rebuilt its catalog.
  void await_recovery() const;
  /// Waits until the daemon's log contains `text`. Prefer waiting for a field of `status --json`,
  /// because the wording of log messages is not stable.
  void await_log(const std::string& name, const std::string& text) const;
  /// Waits until the daemon has logged a line that mentions() the tokens.
  void await_log_line(const std::string& name, const Words& tokens) const;
  std::string health() const { return json({"status"})["health"]; }
  Json node(const std::string& name) const;
  Words nodes_that_are(const std::string& state) const;
  Words running() const;
  const Process& process(const std::string& name) const { return daemons_.at(name); }
  size_t peak_memory(const std::string& name) const { return peak_memory_of(process(name)); }

  /// By the kernel's count, since they started.
  uint64_t bytes_read_from_disks(const Words& names) const;

  std::string address(const std::string& name);
  std::string host(const std::string& name);
  std::string data(const std::string& name) const { return files / ("data/" + name); }
  std::string log(const std::string& name) const { return slurp(files / (name + ".log")); }
  /// Their paths. A small shard has the one that its file would have.
  Words shards(const std::string& name) const;
  /// Runs a statement on the node's database of small shards, and gives the first column.
  Words on_small_shards(const std::string& name, const char* sql) const;
  /// The file of a shard that has one.
  std::string shard_of(const std::string& object, const std::string& name) const;

  Scratch files;

 private:
  Words etcd_command(const std::string& name);

  Shape shape_;
  std::map<std::string, Process> daemons_;
  std::map<std::string, std::string> addresses_;
  int nodes_ = 0;
  uint64_t puts_ = 0;
};

/// {"node1", "node4"} for {1, 4}.
Words nodes(const std::vector<int>& numbers);
/// The flags that read from just these nodes.
Words from(const Words& names);

}  // namespace mendcast
