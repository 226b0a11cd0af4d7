#include "controller/members/membership.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

constexpr Duration longest_tick = 200ms;
constexpr int beats_before_down = 4;

void take_space(Member& member, const pb::DiskSpace& free_space) {
  member.free_space = {free_space.bytes(), free_space.files()};
  member.pending_bytes = free_space.pending_bytes();
}

void take_heartbeat(Member& member, const pb::Heartbeat& heartbeat) {
  member.silence = member.absence = {};
  member.heartbeat = heartbeat;
  member.liveness = Liveness::up;
  member.free_space = {heartbeat.free_bytes(), UINT64_MAX};
  if (heartbeat.has_free_space()) take_space(member, heartbeat.free_space());
}

Duration less_by(Duration left, Duration elapsed) { return std::max(left - elapsed, Duration()); }

}  // namespace

const Member& MembershipView::operator[](const Id& node) const {
  static const Member unknown;
  const auto found = by_id().find(node);
  return found == by_id().end() ? unknown : found->second;
}

bool MembershipView::is_readable(const Id& node) const {
  return can_help(node) || (is_up(node) && (*this)[node].reach.fault == Reach::Fault::udp);
}

int MembershipView::count(const std::vector<Id>& nodes, Test test) const {
  return std::ranges::count_if(nodes, [&](const Id& node) { return (this->*test)(node); });
}

Duration Membership::heartbeat_interval() const {
  return std::clamp<Duration>(fail_after_ / (beats_before_down + 2), 50ms, 1s);
}

void Membership::expect(const Id& node, Duration earlier_silence) {
  const std::lock_guard lock(mutex_);
  edit().try_emplace(node, Member{.absence = earlier_silence});
}

void Membership::forget(const Id& node) {
  const std::lock_guard lock(mutex_);
  edit().erase(node);
}

// What is known of its sickness stays, or a node that kept rejoining would never fail.
uint64_t Membership::join(const Id& node, uint64_t process, const pb::Heartbeat& heartbeat,
                          bool answers_pings) {
  const std::lock_guard lock(mutex_);
  Member& member = edit()[node];
  member.drained = member.drained && member.process == process;
  member.process = process;
  member.session = ++sessions_;
  member.presence = member.unreached_for = {};
  member.answers_pings = answers_pings;
  if (!answers_pings) member.reach = {};
  take_heartbeat(member, heartbeat);
  return sessions_;
}

void Membership::note_reach(const Id& node, Reach::Fault fault, const std::string& error) {
  const std::lock_guard lock(mutex_);
  if (!view_.by_id().contains(node)) return;
  Member& member = edit()[node];
  member.reach = fault == Reach::Fault::none
                     ? Reach()
                     : Reach{fault, error, member.reach.failures + 1, member.reach.lasted};
}

void Membership::note_free_space(const Id& node, const pb::DiskSpace& free_space) {
  const std::lock_guard lock(mutex_);
  if (view_.by_id().contains(node)) take_space(edit()[node], free_space);
}

void Membership::note_writer(const Id& node, bool has_reached, Duration age) {
  const std::lock_guard lock(mutex_);
  if (!view_.is_up(node)) return;
  Member& member = edit()[node];
  member.unreached_for =
      has_reached || member.presence < age ? Duration() : limits::slow_node_penalty_time;
}

void Membership::note_slow(const Id& node) {
  const std::lock_guard lock(mutex_);
  if (view_.by_id().contains(node)) edit()[node].slow_for = limits::slow_node_penalty_time;
}

void Membership::note_drained(const Id& node) {
  const std::lock_guard lock(mutex_);
  edit()[node].drained = true;
}

void Membership::set_stranded(const std::map<Id, uint32_t>& stranded) {
  const std::lock_guard lock(mutex_);
  view_.stranded = stranded;
}

bool Membership::hear(const Id& node, uint64_t session, const pb::Heartbeat& heartbeat) {
  const std::lock_guard lock(mutex_);
  if (view_[node].session != session) return false;
  take_heartbeat(edit()[node], heartbeat);
  return true;
}

void Membership::leave(const Id& node, uint64_t session) {
  const std::lock_guard lock(mutex_);
  if (view_[node].session != session) return;
  Member& member = edit()[node];
  member.session = 0;
  member.liveness = judge(member);
}

void Membership::tick(Duration elapsed, bool is_cut_off) {
  const std::lock_guard lock(mutex_);
  elapsed = std::min(elapsed, longest_tick);
  const bool anyone = std::ranges::any_of(
      view_.by_id(), [](const auto& entry) { return entry.second.liveness == Liveness::up; });
  const bool everyone = std::ranges::all_of(
      view_.by_id(), [](const auto& entry) { return entry.second.liveness == Liveness::up; });
  grace_ = !anyone || is_cut_off ? rejoin_time : everyone ? Duration() : less_by(grace_, elapsed);
  for (auto& [node, member] : edit()) {
    member.presence += elapsed;
    if (grace_ == Duration() || member.liveness == Liveness::up) {
      member.silence += elapsed;
      member.absence += elapsed;
    }
    member.liveness = judge(member);
  }
  count_unhealthy_time(elapsed);
}

// Disks that share a fault come back a moment apart, and the first must not replace the others.
void Membership::count_unhealthy_time(Duration elapsed) {
  int reached_less_unreached = 0;
  for (const auto& [node, member] : view_.by_id()) {
    if (member.liveness == Liveness::up)
      reached_less_unreached += member.reach.fault == Reach::Fault::none ? 1 : -1;
  }
  for (auto& [node, member] : edit()) {
    Reach& reach = member.reach;
    // The checks of a node that is silent fail too, and say no more than its silence.
    if (member.liveness != Liveness::up && !reach.is_own_fault()) reach = {};
    const bool is_to_blame = reach.fault != Reach::Fault::none && reached_less_unreached >= 0;
    reach.lasted = is_to_blame ? reach.lasted + elapsed : Duration();
    member.unhealthy_for =
        member.is_unhealthy() ? std::max(member.unhealthy_for + elapsed, reach.lasted) : Duration();
    member.is_unhealthy_too_long = member.unhealthy_for >= fail_after_;
    member.probation = member.is_unhealthy() ? rejoin_time : less_by(member.probation, elapsed);
    member.unreached_for = less_by(member.unreached_for, elapsed);
    member.slow_for = less_by(member.slow_for, elapsed);
  }
}

Liveness Membership::judge(const Member& member) const {
  if (member.session != 0 && member.silence < beats_before_down * heartbeat_interval())
    return Liveness::up;
  return member.silence < fail_after_ ||
                 (grace_ > Duration() && member.liveness != Liveness::failed)
             ? Liveness::down
             : Liveness::failed;
}

MembershipView Membership::view() const {
  const std::lock_guard lock(mutex_);
  is_shared_ = true;
  return view_;
}

MembershipView::Members& Membership::edit() {
  if (std::exchange(is_shared_, false)) view_.unshare();
  return view_.edit();
}

}  // namespace mendcast::controller
