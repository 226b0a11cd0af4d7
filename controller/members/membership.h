// Which nodes are alive, and which are well. Time is handed in as it passes, so a controller that
// is paused counts none of the pause against anyone.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "common/base/bytes.h"
#include "common/base/disk_probe.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

enum class Liveness {
  up,
  down,    ///< Its connection closed, or it has missed heartbeats.
  failed,  ///< It has been silent for --fail-after.
};

/// How long nodes may take to find a controller that they had lost.
inline constexpr Duration rejoin_time = 4s;

/// What the last checks of a node's ports have found.
struct Reach {
  enum class Fault { none, tcp, udp };
  Fault fault = Fault::none;
  std::string error;
  int failures = 0;   ///< In a row.
  Duration lasted{};  ///< While most others passed. If most fail, the fault is the network's.

  bool is_confirmed() const { return failures > 1; }
  bool is_own_fault() const { return is_confirmed() && lasted >= rejoin_time; }
};

struct Member {
  Liveness liveness = Liveness::down;
  Duration silence{};    ///< That counts towards failure.
  Duration absence{};    ///< That, and the silence before the controller last started.
  Duration presence{};   ///< Since it last joined.
  uint64_t session = 0;  ///< Changes at each join. 0 while it has no connection.
  uint64_t process = 0;
  pb::Heartbeat heartbeat;
  bool drained = false;  ///< Since its process started. Its disk may be on the way out.
  bool answers_pings = false;
  DiskSpace free_space;
  uint64_t pending_bytes = 0;
  Reach reach;
  Duration unhealthy_for{};
  bool is_unhealthy_too_long = false;
  Duration probation{};      ///< That is left. Until it is over, the node gets no slot.
  Duration slow_for{};       ///< That is left, since a client or a repair found it slow.
  Duration unreached_for{};  ///< The same, since a writer could not connect to it.

  bool is_unhealthy() const { return !heartbeat.problem().empty() || reach.is_own_fault(); }
  bool is_impaired() const { return is_unhealthy() || slow_for > Duration(); }
  bool has_failed() const { return liveness == Liveness::failed || is_unhealthy_too_long; }
  /// For how long it has been silent or sick.
  Duration lapse() const { return std::max(absence, unhealthy_for); }
};

/// The members at one moment. Copies share them, and so cost little however many there are.
class MembershipView {
 public:
  using Members = std::map<Id, Member>;

  const Members& by_id() const { return *by_id_; }
  /// Its copies change with it, unless `unshare` has been called since they were made.
  Members& edit() { return *by_id_; }
  void unshare() { by_id_ = std::make_shared<Members>(*by_id_); }

  std::map<Id, uint32_t> stranded;  ///< As in History.

  /// An unknown node is down.
  const Member& operator[](const Id& node) const;
  bool is_up(const Id& node) const { return (*this)[node].liveness == Liveness::up; }
  /// Each of these asks more than the one before. Only a node that is well gets new shards.
  bool is_readable(const Id& node) const;
  bool can_help(const Id& node) const { return is_up(node) && !(*this)[node].reach.is_own_fault(); }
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

/// Any thread may call.
class Membership {
 public:
  explicit Membership(Duration fail_after) : fail_after_(fail_after) {}

  Duration heartbeat_interval() const;

  /// Starts the clock of a node that the catalog knows.
  void expect(const Id& node, Duration earlier_silence);
  void forget(const Id& node);
  void note_drained(const Id& node);
  void note_reach(const Id& node, Reach::Fault fault, const std::string& error);
  void note_free_space(const Id& node, const pb::DiskSpace& free_space);
  void note_slow(const Id& node);
  /// By a put that began so long ago. It does not count if the node has restarted since.
  void note_writer(const Id& node, bool has_reached, Duration age);
  void set_stranded(const std::map<Id, uint32_t>& stranded);

  /// Gives the new session.
  uint64_t join(const Id& node, uint64_t process, const pb::Heartbeat& heartbeat,
                bool answers_pings = false);
  /// False if the session has been replaced.
  bool hear(const Id& node, uint64_t session, const pb::Heartbeat& heartbeat);
  void leave(const Id& node, uint64_t session);

  /// Call it often. While nobody is heard, or it `is_cut_off`, the fault is taken to be the
  /// controller's own.
  void tick(Duration elapsed, bool is_cut_off = false);

  MembershipView view() const;

 private:
  MembershipView::Members& edit();
  void count_unhealthy_time(Duration elapsed);
  Liveness judge(const Member& member) const;

  const Duration fail_after_;
  mutable std::mutex mutex_;
  MembershipView view_;
  mutable bool is_shared_ = false;
  uint64_t sessions_ = 0;
  Duration grace_ = rejoin_time;
};

}  // namespace mendcast::controller
