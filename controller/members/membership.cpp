#include "controller/members/membership.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

constexpr Duration max_tick = 200ms;
constexpr Duration ports_proven_time = 6s;
constexpr int missed_heartbeats_before_down = 4;
constexpr Duration max_heartbeat_interval = 1s;

void apply_free_space(Member& member, const pb::DiskSpace& free_space) {
  member.free_space = {free_space.bytes(), free_space.files()};
  member.pending_bytes = free_space.pending_bytes();
}

void apply_heartbeat(Member& member, const pb::Heartbeat& heartbeat) {
  member.silence = member.total_silence = member.excused_silence = {};
  member.heartbeat = heartbeat;
  member.liveness = Liveness::up;
  member.free_space = {heartbeat.free_bytes(), UINT64_MAX};
  if (heartbeat.has_free_space()) apply_free_space(member, heartbeat.free_space());
}

Duration count_down(Duration left, Duration elapsed) {
  return std::max(left - elapsed, Duration());
}

}  // namespace

const Member& MembershipView::operator[](const Id& node) const {
  static const Member unknown;
  const auto found = by_id().find(node);
  return found == by_id().end() ? unknown : found->second;
}

bool MembershipView::is_readable(const Id& node) const {
  return can_help(node) || (is_up(node) && (*this)[node].reach.fault == Reachability::Fault::udp);
}

int MembershipView::count(const std::vector<Id>& nodes, Test test) const {
  return std::ranges::count_if(nodes, [&](const Id& node) { return (this->*test)(node); });
}

Duration Membership::heartbeat_interval() const {
  return std::clamp<Duration>(initial_fail_after_ / (missed_heartbeats_before_down + 2), 50ms,
                              max_heartbeat_interval);
}

Duration Membership::idle_interval(Duration fail_after) {
  const Duration interval = std::min<Duration>(fail_after / 30, 30s);
  return interval > max_heartbeat_interval ? interval : Duration();
}

Duration Membership::port_check_interval() const {
  return std::clamp<Duration>(initial_fail_after_ / 30, limits::reachability_check_interval, 20s);
}

// Each check costs a TLS handshake, so a large cluster waits longer.
bool Membership::put_off_port_check() const {
  constexpr int checks_per_second = 3;
  std::unique_lock lock(mutex_);
  const auto is_alert = [&] { return alert_left_ > Duration(); };
  Duration delay = limits::idle_heartbeats_per_check * idle_interval(initial_fail_after_);
  if (delay > Duration())
    delay = std::max<Duration>(delay, Duration(1s) * std::ssize(view_.by_id()) / checks_per_second);
  return !is_alert() && alerted_.wait_until(lock, Clock::now() + delay, is_alert);
}

void Membership::raise_alert() {
  const std::lock_guard lock(mutex_);
  if (alert_left_ == Duration()) catch_up();
  alert();
}

void Membership::alert() {
  if (std::exchange(alert_left_, limits::alert_time) == Duration()) alerted_.notify_all();
  if (hooks_.on_alert) hooks_.on_alert();
}

void Membership::expect_heartbeat(const Id& node) {
  const std::lock_guard lock(mutex_);
  if (view_[node].excused_silence == Duration()) return;
  catch_up();
  edit()[node].excused_silence = {};
}

void Membership::set_maintenance(const Id& node, Duration time) {
  const std::lock_guard lock(mutex_);
  catch_up();
  if (view_.by_id().contains(node)) edit()[node].maintenance = time;
}

void Membership::expect(const Id& node, Duration earlier_silence) {
  const std::lock_guard lock(mutex_);
  edit().try_emplace(node, Member{.total_silence = earlier_silence});
}

void Membership::forget(const Id& node) {
  const std::lock_guard lock(mutex_);
  edit().erase(node);
}

// The node's record of being unhealthy survives a join. Otherwise a node that kept rejoining would
// never be marked as failed.
uint64_t Membership::join(const Id& node, uint64_t process, const pb::Heartbeat& heartbeat,
                          bool answers_pings) {
  const std::lock_guard lock(mutex_);
  catch_up();
  alert();
  Member& member = edit()[node];
  member.process = process;
  member.session = ++sessions_;
  member.connected_for = member.unreachable_penalty = {};
  member.answers_pings = answers_pings;
  if (!answers_pings) member.reach = {};
  apply_heartbeat(member, heartbeat);
  return sessions_;
}

void Membership::note_reachability(const Id& node, Reachability::Fault fault,
                                   const std::string& error) {
  const std::lock_guard lock(mutex_);
  if (!view_.by_id().contains(node)) return;
  catch_up();
  if (fault != view_[node].reach.fault) alert();
  Member& member = edit()[node];
  member.reach = fault == Reachability::Fault::none
                     ? Reachability()
                     : Reachability{fault, error, member.reach.failures + 1, member.reach.duration,
                                    1 + static_cast<int>(member.allowance.value() / 2s)};
}

void Membership::note_free_space(const Id& node, const pb::DiskSpace& free_space) {
  const std::lock_guard lock(mutex_);
  if (view_.by_id().contains(node)) apply_free_space(edit()[node], free_space);
}

void Membership::note_client_connect(const Id& node, bool has_reached, Duration age) {
  const std::lock_guard lock(mutex_);
  if (!view_.is_up(node) || (has_reached && view_[node].unreachable_penalty == Duration())) return;
  catch_up();
  alert();
  Member& member = edit()[node];
  member.unreachable_penalty =
      has_reached || member.connected_for < age ? Duration() : limits::slow_node_penalty_time;
}

void Membership::note_slow(const Id& node) {
  const std::lock_guard lock(mutex_);
  catch_up();
  alert();
  if (view_.by_id().contains(node)) edit()[node].slow_penalty = limits::slow_node_penalty_time;
}

void Membership::note_repair_traffic(const Id& node) {
  const std::lock_guard lock(mutex_);
  if (!view_.by_id().contains(node) || view_[node].reach.is_confirmed()) return;
  edit()[node].reach = {};
  edit()[node].ports_proven = ports_proven_time;
}

void Membership::note_exchange(const Id& node, bool has_retransmitted, Duration round_trip) {
  const std::lock_guard lock(mutex_);
  if (view_.by_id().contains(node)) edit()[node].allowance.add(has_retransmitted, round_trip);
}

bool Membership::claim_spares(uint32_t group, const std::vector<Id>& spares) {
  const std::lock_guard lock(mutex_);
  const bool are_free = std::ranges::all_of(spares, [&](const Id& node) {
    return view_[node].claimed_by == 0 || view_[node].claimed_by == group;
  });
  for (auto& [node, member] : edit()) {
    if (member.claimed_by == group) member.claimed_by = 0;
    if (are_free && std::ranges::count(spares, node) > 0) member.claimed_by = group;
  }
  return are_free;
}

void Membership::set_policy(const SlotPolicy& policy) {
  const std::lock_guard lock(mutex_);
  view_.policy = policy;
}

void Membership::set_fail_after(Duration fail_after) {
  const std::lock_guard lock(mutex_);
  fail_after_ = fail_after;
}

void Membership::set_stranded(const std::map<Id, uint32_t>& stranded) {
  const std::lock_guard lock(mutex_);
  view_.stranded = stranded;
}

std::optional<Duration> Membership::on_heartbeat(const Id& node, uint64_t session,
                                                 const pb::Heartbeat& heartbeat, bool can_idle) {
  const std::lock_guard lock(mutex_);
  if (view_[node].session != session) return std::nullopt;
  if (alert_left_ == Duration()) catch_up();
  Member& member = edit()[node];
  if (member.liveness != Liveness::up ||
      member.heartbeat.problem().empty() != heartbeat.problem().empty())
    alert();
  apply_heartbeat(member, heartbeat);
  const bool may_idle = can_idle && alert_left_ == Duration() && member.reach.failures == 0;
  const Duration interval = may_idle ? idle_interval(initial_fail_after_) : Duration();
  member.excused_silence = count_down(interval, heartbeat_interval());
  return interval;
}

void Membership::leave(const Id& node, uint64_t session) {
  const std::lock_guard lock(mutex_);
  if (view_[node].session != session) return;
  catch_up();
  alert();
  Member& member = edit()[node];
  member.session = 0;
  member.excused_silence = {};
  member.liveness = liveness_of(member);
}

void Membership::tick(Duration elapsed, bool is_cut_off) {
  const std::lock_guard lock(mutex_);
  is_cut_off_ = is_cut_off;
  catch_up(elapsed);
}

void Membership::catch_up(Duration elapsed) {
  if (hooks_.take_elapsed) elapsed += hooks_.take_elapsed();
  // A longer gap means that the controller itself was paused.
  elapsed = std::min(
      elapsed,
      max_tick + (alert_left_ == Duration() ? 2 * idle_interval(initial_fail_after_) : Duration()));
  alert_left_ = count_down(alert_left_, elapsed);
  const bool any_up = std::ranges::any_of(
      view_.by_id(), [](const auto& entry) { return entry.second.liveness == Liveness::up; });
  const bool all_up = std::ranges::all_of(
      view_.by_id(), [](const auto& entry) { return entry.second.liveness == Liveness::up; });
  grace_ = !any_up || is_cut_off_ ? rejoin_time : all_up ? Duration() : count_down(grace_, elapsed);
  for (auto& [node, member] : edit()) {
    member.connected_for += elapsed;
    member.maintenance = count_down(member.maintenance, elapsed);
    const Duration silent = count_down(elapsed, member.excused_silence);
    member.excused_silence = count_down(member.excused_silence, elapsed);
    if (grace_ == Duration() || member.liveness == Liveness::up) {
      member.silence += silent;
      member.total_silence += silent;
    }
    const Liveness liveness = liveness_of(member);
    if (std::exchange(member.liveness, liveness) != liveness) alert();
  }
  count_unhealthy_time(elapsed);
}

// Updates the timers for unhealthy nodes. A node that recovers stays on probation for a while:
// disks with a common fault recover moments apart, and the first one back must not be used to
// replace the others.
void Membership::count_unhealthy_time(Duration elapsed) {
  int passing_minus_failing = 0;
  for (const auto& [node, member] : view_.by_id()) {
    if (member.liveness == Liveness::up)
      passing_minus_failing += member.reach.fault == Reachability::Fault::none ? 1 : -1;
  }
  for (auto& [node, member] : edit()) {
    Reachability& reach = member.reach;
    // Port checks of a silent node are bound to fail, so their results are discarded.
    if (member.liveness != Liveness::up && !reach.is_node_at_fault()) reach = {};
    const bool is_to_blame = reach.fault != Reachability::Fault::none && passing_minus_failing >= 0;
    reach.duration = is_to_blame ? reach.duration + elapsed : Duration();
    member.unhealthy_for = member.is_unhealthy()
                               ? std::max(member.unhealthy_for + elapsed, reach.duration)
                               : Duration();
    member.is_unhealthy_too_long = member.unhealthy_for >= fail_after_;
    member.probation = member.is_unhealthy() ? rejoin_time : count_down(member.probation, elapsed);
    member.unreachable_penalty = count_down(member.unreachable_penalty, elapsed);
    member.ports_proven = count_down(member.ports_proven, elapsed);
    member.slow_penalty = count_down(member.slow_penalty, elapsed);
  }
}

Liveness Membership::liveness_of(const Member& member) const {
  const Duration timeout = missed_heartbeats_before_down * heartbeat_interval();
  const Duration max_timeout = std::max(timeout, fail_after_ * 2 / 3);
  if (member.session != 0 &&
      member.silence < std::min(timeout + member.allowance.value(), max_timeout))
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
