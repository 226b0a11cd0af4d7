#include "controller/membership.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

constexpr Duration longest_tick = 200ms;
constexpr int beats_before_down = 4;

}  // namespace

const Member& Roll::operator[](const Id& node) const {
  static const Member unknown;
  const auto found = members.find(node);
  return found == members.end() ? unknown : found->second;
}

int Roll::count_up(const std::vector<Id>& nodes) const {
  return std::ranges::count_if(nodes, [&](const Id& node) { return is_up(node); });
}

Duration Membership::heartbeat_interval() const {
  return std::clamp<Duration>(fail_after_ / (beats_before_down + 2), 50ms, 1s);
}

void Membership::expect(const Id& node, Duration earlier_silence) {
  const std::lock_guard lock(mutex_);
  roll_.members.try_emplace(node, Member{.absence = earlier_silence});
}

void Membership::forget(const Id& node) {
  const std::lock_guard lock(mutex_);
  roll_.members.erase(node);
}

uint64_t Membership::join(const Id& node, uint64_t process, const pb::Heartbeat& heartbeat) {
  const std::lock_guard lock(mutex_);
  const bool drained = roll_[node].drained && roll_[node].process == process;
  roll_.members[node] = {.liveness = Liveness::up,
                         .session = ++sessions_,
                         .process = process,
                         .heartbeat = heartbeat,
                         .drained = drained};
  return sessions_;
}

void Membership::note_drained(const Id& node) {
  const std::lock_guard lock(mutex_);
  roll_.members[node].drained = true;
}

bool Membership::hear(const Id& node, uint64_t session, const pb::Heartbeat& heartbeat) {
  const std::lock_guard lock(mutex_);
  if (roll_[node].session != session) return false;
  Member& member = roll_.members[node];
  member.silence = member.absence = {};
  member.heartbeat = heartbeat;
  member.liveness = Liveness::up;
  return true;
}

void Membership::leave(const Id& node, uint64_t session) {
  const std::lock_guard lock(mutex_);
  if (roll_[node].session != session) return;
  Member& member = roll_.members[node];
  member.session = 0;
  member.liveness = judge(member);
}

void Membership::tick(Duration elapsed) {
  const std::lock_guard lock(mutex_);
  elapsed = std::min(elapsed, longest_tick);
  const bool anyone = std::ranges::any_of(
      roll_.members, [](const auto& entry) { return entry.second.liveness == Liveness::up; });
  const bool everyone = std::ranges::all_of(
      roll_.members, [](const auto& entry) { return entry.second.liveness == Liveness::up; });
  grace_ = !anyone ? rejoin_time : everyone ? Duration() : std::max(grace_ - elapsed, Duration());
  for (auto& [node, member] : roll_.members) {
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

Roll Membership::roll() const {
  const std::lock_guard lock(mutex_);
  return roll_;
}

}  // namespace mendcast::controller
