#include "controller/members/membership.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

constexpr Duration longest_tick = 200ms;
constexpr int beats_before_down = 4;

}  // namespace

const Member& MembershipView::operator[](const Id& node) const {
  static const Member unknown;
  const auto found = by_id.find(node);
  return found == by_id.end() ? unknown : found->second;
}

int MembershipView::count_up(const std::vector<Id>& nodes) const {
  return std::ranges::count_if(nodes, [&](const Id& node) { return is_up(node); });
}

Duration Membership::heartbeat_interval() const {
  return std::clamp<Duration>(fail_after_ / (beats_before_down + 2), 50ms, 1s);
}

void Membership::expect(const Id& node, Duration earlier_silence) {
  const std::lock_guard lock(mutex_);
  view_.by_id.try_emplace(node, Member{.absence = earlier_silence});
}

void Membership::forget(const Id& node) {
  const std::lock_guard lock(mutex_);
  view_.by_id.erase(node);
}

uint64_t Membership::join(const Id& node, uint64_t process, const pb::Heartbeat& heartbeat) {
  const std::lock_guard lock(mutex_);
  const bool drained = view_[node].drained && view_[node].process == process;
  view_.by_id[node] = {.liveness = Liveness::up,
                       .session = ++sessions_,
                       .process = process,
                       .heartbeat = heartbeat,
                       .drained = drained};
  return sessions_;
}

void Membership::note_drained(const Id& node) {
  const std::lock_guard lock(mutex_);
  view_.by_id[node].drained = true;
}

void Membership::set_stranded(const std::map<Id, uint32_t>& stranded) {
  const std::lock_guard lock(mutex_);
  view_.stranded = stranded;
}

bool Membership::hear(const Id& node, uint64_t session, const pb::Heartbeat& heartbeat) {
  const std::lock_guard lock(mutex_);
  if (view_[node].session != session) return false;
  Member& member = view_.by_id[node];
  member.silence = member.absence = {};
  member.heartbeat = heartbeat;
  member.liveness = Liveness::up;
  return true;
}

void Membership::leave(const Id& node, uint64_t session) {
  const std::lock_guard lock(mutex_);
  if (view_[node].session != session) return;
  Member& member = view_.by_id[node];
  member.session = 0;
  member.liveness = judge(member);
}

void Membership::tick(Duration elapsed, bool is_cut_off) {
  const std::lock_guard lock(mutex_);
  elapsed = std::min(elapsed, longest_tick);
  const bool anyone = std::ranges::any_of(
      view_.by_id, [](const auto& entry) { return entry.second.liveness == Liveness::up; });
  const bool everyone = std::ranges::all_of(
      view_.by_id, [](const auto& entry) { return entry.second.liveness == Liveness::up; });
  grace_ = !anyone || is_cut_off ? rejoin_time
           : everyone            ? Duration()
                                 : std::max(grace_ - elapsed, Duration());
  for (auto& [node, member] : view_.by_id) {
    member.presence += elapsed;
    if (grace_ == Duration() || member.liveness == Liveness::up) {
      member.silence += elapsed;
      member.absence += elapsed;
    }
    member.liveness = judge(member);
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
  return view_;
}

}  // namespace mendcast::controller
