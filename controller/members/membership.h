// Tracks which nodes are alive and which are healthy. Elapsed time is reported to it, and long gaps
// are discounted, so a pause of the controller never counts against a node.
//
// Health checks run at their full pace only while the cluster is on alert, which is for a while
// after any sign of trouble. Otherwise their intervals grow with --fail-after.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>

#include "common/base/bytes.h"
#include "common/io/condition.h"
#include "common/io/disk_probe.h"
#include "common/rpc/loss_allowance.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

enum class Liveness {
  up,
  down,    ///< The node's connection has closed, or it has missed heartbeats.
  failed,  ///< The node has been silent for --fail-after.
};

/// How long a running node may take to reconnect after it has lost contact with the controller.
inline constexpr Duration rejoin_time = 4s;

/// The result of the latest checks of a node's TCP and UDP ports.
struct Reachability {
  enum class Fault { none, tcp, udp };
  Fault fault = Fault::none;
  std::string error;
  int failures = 0;  ///< Consecutive failed checks.
  /// How long the fault has lasted while at least half of the live nodes passed their checks. When
  /// most nodes fail, the network is to blame and this is reset.
  Duration duration{};
  /// How many checks may fail in a row by chance, given the loss on the node's link.
  int tolerated_failures = 1;

  bool is_confirmed() const { return failures > tolerated_failures; }
  bool is_node_at_fault() const { return is_confirmed() && duration >= rejoin_time; }
};

/// What the controller knows about one node's connection and health.
struct Member {
  Liveness liveness = Liveness::down;
  /// Time since the last heartbeat, excluding grace periods. The node fails at --fail-after.
  Duration silence{};
  /// Time left in which silence is not counted, because the node was told to delay its heartbeat.
  Duration excused_silence{};
  /// `silence` plus the silence that was recorded before the controller last started.
  Duration total_silence{};
  /// Time since the node last joined.
  Duration connected_for{};
  /// A number that changes at each join, or 0 while the node is disconnected.
  uint64_t session = 0;
  /// Identifies one run of the node's daemon.
  uint64_t process = 0;
  pb::Heartbeat heartbeat;

  /// True if the node takes part in the UDP reachability checks.
  bool answers_pings = false;
  DiskSpace free_space;
  /// Disk space taken by the pending shards of puts that are in progress.
  uint64_t pending_bytes = 0;
  Reachability reach;
  Duration unhealthy_for{};
  /// True once the node has been unhealthy for --fail-after.
  bool is_unhealthy_too_long = false;
  /// Time left until a node that has just become healthy again may be given a slot.
  Duration probation{};
  /// Time left for which the node counts as slow, after a client or a repair reported it.
  Duration slow_penalty{};
  /// Time left for which the node counts as unreachable, after a client failed to connect to it.
  Duration unreachable_penalty{};
  /// Time left for which the node's ports need no check, because repair traffic has passed them.
  Duration ports_proven{};
  /// Time left of the node's planned maintenance.
  Duration maintenance{};
  /// Extends the timeouts that concern this node, if its heartbeats show a lossy or slow link.
  LossAllowance allowance;
  /// The group that is about to give this spare a slot, or 0.
  uint32_t claimed_by = 0;

  /// Returns true if the node reports a problem with its disk, or its ports are unreachable.
  bool is_unhealthy() const { return !heartbeat.problem().empty() || reach.is_node_at_fault(); }
  /// Returns true if the node is unhealthy or slow.
  bool is_impaired() const { return is_unhealthy() || slow_penalty > Duration(); }
  bool is_in_maintenance() const { return maintenance > Duration(); }
  bool has_failed() const { return liveness == Liveness::failed || is_unhealthy_too_long; }
  /// Returns how long the node has been silent or unhealthy.
  Duration outage_time() const { return std::max(total_silence, unhealthy_for); }
};

/// How slots are assigned to nodes. It follows --slot-size.
struct SlotPolicy {
  /// A node may hold slots of several groups. That remains so after --slot-size is turned off, for
  /// as long as groups overlap.
  bool shares_nodes = false;
  /// If set, groups are formed as they are needed, with slots of this size. 0 means "auto".
  std::optional<uint64_t> slot_bytes;
};

/// A snapshot of all members. Copies share the underlying map, so copying is cheap.
class MembershipView {
 public:
  using Members = std::map<Id, Member>;

  const Members& by_id() const { return *by_id_; }
  /// Returns the map for modification. Call `unshare` first, or existing copies will change too.
  Members& edit() { return *by_id_; }
  void unshare() { by_id_ = std::make_shared<Members>(*by_id_); }

  /// The nodes that hold data of a group that the catalog lacks, with that group's id. They are
  /// never used as spares.
  std::map<Id, uint32_t> stranded;
  SlotPolicy policy;

  /// Returns the node's entry. An unknown node is reported as down.
  const Member& operator[](const Id& node) const;
  bool is_up(const Id& node) const { return (*this)[node].liveness == Liveness::up; }
  /// Returns true if clients can read from the node. Reads use only TCP, so a UDP fault is ignored.
  bool is_readable(const Id& node) const;
  /// Returns true if the node can send repair data, which needs both TCP and UDP.
  bool can_help(const Id& node) const {
    return is_up(node) && !(*this)[node].reach.is_node_at_fault();
  }
  /// Returns true if the node is up and its ports and disk work. Only healthy nodes get new shards.
  bool is_healthy(const Id& node) const { return is_up(node) && !(*this)[node].is_unhealthy(); }

  using Test = bool (MembershipView::*)(const Id&) const;
  int count(const std::vector<Id>& nodes, Test test) const;
  int count_up(const std::vector<Id>& nodes) const { return count(nodes, &MembershipView::is_up); }
  int count_healthy(const std::vector<Id>& nodes) const {
    return count(nodes, &MembershipView::is_healthy);
  }

 private:
  std::shared_ptr<Members> by_id_ = std::make_shared<Members>();
};

/// The current liveness and health of all nodes. Thread-safe.
class Membership {
 public:
  /// Both functions may be empty, and are called with a lock held.
  struct Hooks {
    /// Returns the time since its last call. With it, every event first brings the timers up to
    /// date, so that ticks can be rare.
    std::function<Duration()> take_elapsed;
    std::function<void()> on_alert;
  };
  explicit Membership(Duration fail_after, Hooks hooks = {})
      : initial_fail_after_(fail_after), fail_after_(fail_after), hooks_(std::move(hooks)) {}

  Duration heartbeat_interval() const;
  /// Returns the interval between heartbeats while there is no alert, or 0 if --fail-after is too
  /// short for a longer one.
  static Duration idle_interval(Duration fail_after);
  /// Returns the interval between checks of a healthy node's ports. Each costs a TLS handshake.
  Duration port_check_interval() const;
  /// Waits for the time by which a check of ports is put off while there is no alert. Returns true
  /// if an alert has ended the wait.
  bool put_off_port_check() const;
  void raise_alert();
  /// Records that the node is being sent a request that makes it send a heartbeat at once.
  void expect_heartbeat(const Id& node);
  void set_maintenance(const Id& node, Duration time);

  /// Starts timing the silence of a node that is in the catalog but has not joined yet.
  /// `earlier_silence` is how long it had been silent before the controller started.
  void expect(const Id& node, Duration earlier_silence);
  void forget(const Id& node);

  void note_reachability(const Id& node, Reachability::Fault fault, const std::string& error);
  void note_free_space(const Id& node, const pb::DiskSpace& free_space);
  void note_slow(const Id& node);
  /// Records that the node is exchanging repair datagrams, so that its ports evidently work.
  void note_repair_traffic(const Id& node);
  /// Records how TCP fared during one heartbeat. See LossAllowance::add.
  void note_exchange(const Id& node, bool has_retransmitted, Duration round_trip);
  /// Makes `spares` the only ones that `group` has claimed, so that other groups choose others.
  /// Returns false, and leaves the group with no claims, if another group has one of them.
  bool claim_spares(uint32_t group, const std::vector<Id>& spares);
  /// Records whether a client could connect to the node during a put that began `age` ago. A
  /// failure is ignored if the node has rejoined since the put began.
  void note_client_connect(const Id& node, bool has_reached, Duration age);
  void set_stranded(const std::map<Id, uint32_t>& stranded);
  void set_policy(const SlotPolicy& policy);
  /// Changes the time after which a node fails. The pace of heartbeats and port checks stays.
  void set_fail_after(Duration fail_after);

  /// Marks the node as up, and returns the number of its new session.
  uint64_t join(const Id& node, uint64_t process, const pb::Heartbeat& heartbeat,
                bool answers_pings = false);
  /// Records a heartbeat, and returns std::nullopt if a newer session has replaced `session`.
  /// Otherwise it returns the idle interval if the node `can_idle` and may do so now, and 0 if not.
  std::optional<Duration> on_heartbeat(const Id& node, uint64_t session,
                                       const pb::Heartbeat& heartbeat, bool can_idle = false);
  void leave(const Id& node, uint64_t session);

  /// Advances all timers by `elapsed` and by what the hook reports. Call it frequently. While no
  /// node is up, or `is_cut_off` is true, the controller assumes that it is the one at fault, and
  /// marks no further node as failed.
  void tick(Duration elapsed, bool is_cut_off = false);

  MembershipView view() const;

 private:
  MembershipView::Members& edit();
  void catch_up(Duration elapsed = {});
  void alert();
  void count_unhealthy_time(Duration elapsed);
  Liveness liveness_of(const Member& member) const;

  const Duration initial_fail_after_;
  Duration fail_after_;
  const Hooks hooks_;
  mutable std::mutex mutex_;
  mutable io::Condition alerted_;
  Duration alert_left_ = limits::alert_time;
  bool is_cut_off_ = false;
  MembershipView view_;
  mutable bool is_shared_ = false;  // a copy of `view_` may exist, so copy before writing
  uint64_t sessions_ = 0;
  /// Time left in which the silence of nodes that are down is not counted, so that they can rejoin.
  Duration grace_ = rejoin_time;
};

}  // namespace mendcast::controller
