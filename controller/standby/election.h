// What a controller does next, given what etcd says. The one with the newest catalog leads.
#pragma once

#include <map>
#include <optional>

#include "proto/controller.pb.h"

namespace mendcast::controller {

/// etcd's keys, after the prefix. change_log.cpp has those of the log's entries.
namespace etcd_keys {
inline const std::string leader = "leader";     // its address, under its lease
inline const std::string head = "head";         // LogHead
inline const std::string live = "live/";        // [lease] Presence, under that lease
inline const std::string members = "members/";  // [address] nothing: until it is forgotten
}  // namespace etcd_keys

/// etcd at one revision.
struct EtcdView {
  int64_t revision = 0;
  std::string leader;  ///< Its address, or empty.
  int64_t leader_created = 0;
  std::optional<pb::LogHead> head;
  std::map<int64_t, pb::Presence> live;  ///< By lease.
  std::vector<std::string> members;
};

enum class Move {
  stand_by,
  fetch_snapshot,
  take_over,
  begin_log,  ///< Take over, with a new log that begins from this controller's catalog.
  stuck,      ///< The catalog that the log leads to is with controllers that are down.
};

/// For the controller that has `lease`, and says `own` of itself.
Move next_move(const EtcdView& view, int64_t lease, const pb::Presence& own);

/// Whether a live controller has a newer catalog than the log leads to, so that a leader must go.
bool is_outranked(const EtcdView& view);

/// The log's entries before this offset can go. A leader has `lease`.
uint64_t trim_offset(const EtcdView& view, int64_t lease);

std::vector<pb::Status::Controller> controllers_in(const EtcdView& view);

}  // namespace mendcast::controller
