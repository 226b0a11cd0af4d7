#include "controller/standby/election.h"

#include <algorithm>

#include "common/base/limits.h"
#include "common/base/version.h"
#include "common/model/states.h"

namespace mendcast::controller {
namespace {

bool is_ahead(const EtcdView& view, const pb::Presence& controller) {
  return !controller.follows_log() && (!view.head || controller.sequence() > view.head->sequence());
}

uint64_t saturating_subtract(uint64_t offset, uint64_t bytes) {
  return offset - std::min(offset, bytes);
}

}  // namespace

ElectionAction next_election_action(const EtcdView& view, int64_t lease, const pb::Presence& self) {
  // The controller has won an election, but etcd's answer never reached it.
  if (view.leader_lease == lease) return ElectionAction::resign;
  const bool ahead = is_ahead(view, self);
  // A controller that is ahead keeps its catalog, and waits for the leader to step down.
  if (!view.leader.empty())
    return self.follows_log() || ahead ? ElectionAction::stand_by : ElectionAction::fetch_snapshot;
  // Defer to any better candidate. Controllers that are ahead come first, by sequence number and
  // then by lease id. Controllers that are on the log come next.
  for (const auto& [other_lease, other] : view.live) {
    if (other_lease == lease) continue;
    const bool outranks =
        !ahead || std::pair(other.sequence(), other_lease) > std::pair(self.sequence(), lease);
    if (is_ahead(view, other) ? outranks : other.follows_log() && !self.follows_log() && !ahead)
      return ElectionAction::stand_by;
  }
  if (self.follows_log()) return ElectionAction::take_over;
  return !view.head || self.sequence() >= view.head->sequence() ? ElectionAction::begin_log
                                                                : ElectionAction::stuck;
}

bool is_outranked(const EtcdView& view) {
  return std::ranges::any_of(view.live,
                             [&](const auto& entry) { return is_ahead(view, entry.second); });
}

// Keeps the entries that some standby has not applied yet, and always at least min_log_bytes, for a
// standby that restarts. Never keeps more than max_log_bytes.
uint64_t trim_offset(const EtcdView& view, int64_t lease) {
  const uint64_t end = view.head ? view.head->position().offset() : 0;
  uint64_t applied = view.live.size() > 1 ? end : 0;
  for (const auto& [other_lease, other] : view.live) {
    if (other_lease != lease) applied = std::min(applied, other.follows_log() ? other.offset() : 0);
  }
  return std::clamp(applied, saturating_subtract(end, limits::max_log_bytes),
                    saturating_subtract(end, limits::min_log_bytes));
}

std::vector<pb::Status::Controller> controllers_in(const EtcdView& view) {
  std::vector<pb::Status::Controller> all;
  for (const std::string& address : view.members) {
    const auto live = std::ranges::find_if(
        view.live, [&](const auto& entry) { return entry.second.address() == address; });
    const bool is_live = live != view.live.end();
    pb::Status::Controller& controller = all.emplace_back();
    controller.set_address(address);
    controller.set_role(name_of(address == view.leader ? ControllerRole::leader
                                : is_live              ? ControllerRole::standby
                                                       : ControllerRole::down));
    if (!is_live) continue;
    const std::string& announced = live->second.version();
    controller.set_version(announced.empty() ? unannounced_version : announced);
  }
  return all;
}

}  // namespace mendcast::controller
