// A test cluster of real daemons on real disks and sockets. Tests drive it through the `mendcast`
// command, as a user would.
#pragma once

#include <nlohmann/json.hpp>

#include <map>

#include "tests/support/shell.h"

namespace mendcast {

using Json = nlohmann::json;

/// A code for tests that need few nodes. A stripe has 9 packets, and a put needs 4 of the 6 nodes.
inline const std::string small_code = "n=6,k=3,d=4,r=2";
inline constexpr size_t default_stripe_bytes = 28 * limits::packet_bytes;

/// Returns `command`, set up to print its error as JSON, which fails_with() reads.
Words with_json_errors(const Words& command);

/// Succeeds if the program exited with an error of the given kind, whose message mentions() the
/// tokens. The program must have been run through with_json_errors() or Cluster::attempt().
testing::AssertionResult fails_with(const Outcome& outcome, ErrorKind kind,
                                    const Words& tokens = {});

/// The options of a test cluster.
struct Shape {
  std::string code = "n=11,k=4,d=9,r=2";
  int spares = 2;
  /// The controller's --fail-after. The default is long, so that an overloaded machine does not
  /// trigger a round by accident. Most tests start their rounds with Cluster::replace().
  std::string fail_after = "1h";
  Words flags;           ///< Extra flags for the controllers.
  bool bridged = false;  ///< Give each daemon its own network namespace.
  bool by_hand = false;  ///< Start no daemons; the test starts them.
  int controllers = 1;   ///< Without etcd, only the first one is started.
  int etcd_members = 0;
  bool faulty_disks = false;  ///< Enable Cluster::break_disks().
  bool ipv6 = false;          ///< Give bridged hosts IPv6 addresses instead of IPv4.
};

/// Starts and controls the daemons of one cluster, and kills them when it is destroyed. The daemons
/// are named "controller", "controller2", "etcd1", "node1" and so on. The first n nodes form the
/// first group, and later nodes are spares.
class Cluster {
 public:
  explicit Cluster(Shape shape = {});
  ~Cluster();

  /// Starts the daemons with extra `flags`, and does not wait for them.
  void start(const Words& names, const Words& flags = {});
  /// Starts `count` new nodes, waits until they have joined, and returns their names.
  Words add(int count, const Words& flags = {});
  /// Sends SIGKILL to the daemons, and waits until they have exited.
  void kill(const Words& names);
  void signal(const Words& names, int number);
  /// Makes the daemons' disks "failing", "hung", "slow", "read-only" or "full". See faults.cpp.
  void break_disks(const Words& names, const std::string& fault) const;
  void restore_disks(const Words& names) const;
  /// Kills the nodes, and waits until a repair round has replaced them.
  void replace(const Words& names);
  /// Replaces the nodes of a bridged cluster, and returns the number of bytes that all hosts sent
  /// during the round, as counted by the kernel.
  uint64_t bytes_to_replace(const Words& names);
  /// Returns the command line that starts a daemon, prefixed with `wrappers[name]`.
  Words command_for(const std::string& name);
  /// Command prefixes, by daemon name. The key "mendcast" applies to the command-line tool, and
  /// "gateway" to any Gateway that is created later.
  std::map<std::string, Words> wrappers;
  /// If true, controllers that are started from now on use the etcd members.
  bool on_etcd;
  Words controllers() const;
  Words etcd_members() const;
  /// The controllers that are passed in --controller to nodes and commands from now on. Initially
  /// it lists all of them.
  Words listed;
  std::string controller_list() const;
  /// Waits until one controller is the leader and all other running ones are standbys. Returns the
  /// leader's name.
  std::string await_leader() const;

  /// Returns the command line that runs `mendcast` against this cluster.
  Words command(const Words& arguments) const;
  /// Runs a `mendcast` command that may fail. Check its error with fails_with().
  Outcome attempt(const Words& arguments) const {
    return run(with_json_errors(command(arguments)));
  }
  /// Runs a `mendcast` command that must succeed, and returns its standard output.
  std::string operator()(const Words& arguments) const { return output_of(command(arguments)); }
  /// Runs a `mendcast` command with --json, and returns the parsed output.
  Json json(const Words& arguments) const {
    return Json::parse((*this)(arguments + Words{"--json"}));
  }

  /// Stores an object of pseudo-random bytes, and records it in `objects`. On an overloaded machine
  /// the put may skip a slow node, in which case this waits until that node's shard is backfilled.
  void put(const std::string& name, size_t size);
  void remove(const std::string& name);
  /// Returns the flags that encrypt with the key in the file `name`, which it creates if necessary.
  Words data_key(const std::string& name = "data.key") const;
  /// Reads every object with the given `get` flags, and compares it with `objects`. With no flags,
  /// it also checks the listing.
  void expect_intact(const Words& flags = {}) const;
  /// The expected contents of the cluster, by object name.
  std::map<std::string, std::string> objects;

  /// Waits until the cluster is healthy and at least `rounds` rounds have ended.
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
  /// Returns the node's entry in `status --json`, or null if there is none.
  Json node(const std::string& name) const;
  Words nodes_that_are(const std::string& state) const;
  /// Returns the names of the daemons whose processes are alive.
  Words running() const;
  const Process& process(const std::string& name) const { return daemons_.at(name); }
  size_t peak_memory(const std::string& name) const { return peak_memory_of(process(name)); }

  /// Returns the bytes that the daemons have read from disk since they started, as counted by the
  /// kernel.
  uint64_t bytes_read_from_disks(const Words& names) const;

  std::string address(const std::string& name);
  std::string host(const std::string& name);
  std::string data(const std::string& name) const { return files / ("data/" + name); }
  std::string log(const std::string& name) const { return slurp(files / (name + ".log")); }
  /// Returns the sorted paths of a node's shards. A small shard, which is stored in a database, is
  /// listed under the path that its file would have.
  Words shards(const std::string& name) const;
  /// Runs an SQL statement on the node's database of small shards, and returns the first column.
  Words on_small_shards(const std::string& name, const char* sql) const;
  /// Returns the path of the node's shard of `object`. The shard must be large enough to have a
  /// file.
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

/// Returns the names of the numbered nodes: {1, 4} becomes {"node1", "node4"}.
Words nodes(const std::vector<int>& numbers);
/// Returns the `get` flags that restrict a read to these nodes.
Words from(const Words& names);

}  // namespace mendcast
