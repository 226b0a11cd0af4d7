// Which nodes are alive. Time is handed in as it passes, so a controller that is paused counts
// none of the pause against anyone.
#pragma once

#include <map>
#include <mutex>

#include "common/base/bytes.h"
#include "common/base/limits.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

enum class Liveness {
  up,
  down,    ///< Its connection closed, or it has missed heartbeats.
  failed,  ///< It has been silent for --fail-after.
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
};

/// The members at one moment.
struct MembershipView {
  std::map<Id, Member> by_id;
  std::map<Id, uint32_t> stranded;  ///< As in History.

  /// An unknown node is down.
  const Member& operator[](const Id& node) const;
  bool is_up(const Id& node) const { return (*this)[node].liveness == Liveness::up; }
  int count_up(const std::vector<Id>& nodes) const;
};

/// How long nodes may take to find a controller that they had lost.
inline constexpr Duration rejoin_time = 4s;

/// Any thread may call.
class Membership {
 public:
  explicit Membership(Duration fail_after) : fail_after_(fail_after) {}

  Duration heartbeat_interval() const;

  /// Starts the clock of a node that the catalog knows.
  void expect(const Id& node, Duration earlier_silence);
  void forget(const Id& node);
  void note_drained(const Id& node);
  void set_stranded(const std::map<Id, uint32_t>& stranded);

  /// Gives the new session.
  uint64_t join(const Id& node, uint64_t process, const pb::Heartbeat& heartbeat);
  /// False if the session has been replaced.
  bool hear(const Id& node, uint64_t session, const pb::Heartbeat& heartbeat);
  void leave(const Id& node, uint64_t session);

  /// Call it often. While nobody is heard, or it `is_cut_off`, the fault is taken to be the
  /// controller's own.
  void tick(Duration elapsed, bool is_cut_off = false);

  MembershipView view() const;

 private:
  Liveness judge(const Member& member) const;

  const Duration fail_after_;
  mutable std::mutex mutex_;
  MembershipView view_;
  uint64_t sessions_ = 0;
  Duration grace_ = rejoin_time;
};

}  // namespace mendcast::controller
