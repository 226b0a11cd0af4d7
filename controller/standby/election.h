// The rules of the leader election, as pure functions of what etcd contains. As in Raft, only a
// controller with the newest catalog may become the leader.
//
// A controller is "on the log" if it has applied the log in etcd up to its head. It is "ahead" if
// it is not on the log and its catalog is newer than the log's, or there is no log. That happens
// when etcd was lost or restored, or when the controller was started with --recover.
#pragma once

#include <map>
#include <optional>

#include "proto/controller.pb.h"

namespace mendcast::controller {

/// The keys in etcd, relative to the cluster's prefix. The keys of log entries are in
/// change_log.cpp.
namespace etcd_keys {
/// The leader's address. The key is attached to the leader's lease.
inline const std::string leader = "leader";
/// The LogHead record.
inline const std::string head = "head";
/// Lease id -> Presence of a running controller. The key is attached to that lease.
inline const std::string live = "live/";
/// Address -> empty value, for every known controller. The key stays until the operator forgets it.
inline const std::string members = "members/";
}  // namespace etcd_keys

/// The contents of the election's keys at one etcd revision.
struct EtcdView {
  int64_t revision = 0;
  std::string leader;          ///< The leader's address, or empty if there is none.
  int64_t leader_created = 0;  ///< The revision at which the leader key was created.
  int64_t leader_lease = 0;    ///< The lease to which the leader key is attached.
  std::optional<pb::LogHead> head;
  std::map<int64_t, pb::Presence> live;  ///< By lease id.
  std::vector<std::string> members;
};

/// What a controller that is not the leader should do next.
enum class ElectionAction {
  stand_by,        ///< Keep waiting.
  fetch_snapshot,  ///< Replace the local catalog with a snapshot from the leader.
  take_over,       ///< Try to become the leader, and continue the existing log.
  begin_log,       ///< Try to become the leader, and start a new log from the local catalog.
  resign,          ///< Give up the lease, which holds a leader key that nobody is using.
  stuck,           ///< Nobody can lead: every controller with the log's catalog is down.
};

/// Decides what the controller that holds `lease` and has published `self` should do next.
ElectionAction next_election_action(const EtcdView& view, int64_t lease, const pb::Presence& self);

/// Returns true if a running controller is ahead of the log, so that the leader must step down.
bool is_outranked(const EtcdView& view);

/// Returns the offset before which log entries may be erased. `lease` is the leader's lease.
uint64_t trim_offset(const EtcdView& view, int64_t lease);

/// Returns every known controller with its role, for status reports.
std::vector<pb::Status::Controller> controllers_in(const EtcdView& view);

}  // namespace mendcast::controller
