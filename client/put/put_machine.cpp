#include "client/put/put_machine.h"

#include <algorithm>

namespace mendcast::client {

PutMachine::PutMachine(const Code& code, std::vector<Role> roles, Time now)
    : code_(code),
      roles_(std::move(roles)),
      lags_(roles_.size(), limits::put_grace, limits::put_stall_timeout, now) {
  for (size_t i = 0; i < roles_.size(); ++i) {
    if (roles_[i].is_known_to_be_slow) lags_.set_grace(i, limits::put_grace / 6);
  }
}

template <typename Test>
int PutMachine::count(std::span<const Node> nodes, Test test) const {
  int total = 0;
  for (size_t i = 0; i < nodes.size(); ++i)
    total += roles_[i].counts_for_quorum && test(nodes[i]) ? 1 : 0;
  return total;
}

int PutMachine::count_up_to_date(std::span<const Node> nodes) const {
  return count(nodes, [&](const Node& node) { return is_up_to_date(node); });
}

void PutMachine::on_frame(uint64_t bytes, bool is_last, Time now) {
  ++frames_;
  is_syncing_ = is_last;
  lags_.advance(bytes, now);
}

void PutMachine::on_catch_up(Time now) {
  no_quorum_since_.reset();
  lags_.advance(0, now);
}

bool PutMachine::is_awaited(const Node& node) const {
  return node.wanted && (is_syncing_ && is_up_to_date(node) ? !node.has_ended : !node.has_space);
}

// Waiting for nodes needs no timeout, because a connection that makes no progress ends by itself.
PutMachine::Step PutMachine::next(std::span<const Node> nodes, bool is_writer_busy, Time now) {
  using Kind = Step::Kind;
  if (has_lost_quorum(nodes, now)) return {Kind::fail};
  const bool has_sampled = now >= next_sample_time();
  if (has_sampled) sample(nodes, is_writer_busy, now);
  const int up_to_date = count_up_to_date(nodes);
  bool must_wait = up_to_date < code_.write_quorum();
  std::optional<size_t> behind;
  for (size_t i = 0; i < nodes.size(); ++i) {
    const bool is_counted = is_up_to_date(nodes[i]) && roles_[i].counts_for_quorum;
    const bool is_dispensable = up_to_date - (is_counted ? 1 : 0) >= code_.write_quorum();
    if (has_sampled && is_awaited(nodes[i]) && lags_.is_straggler(i) && is_dispensable)
      return {Kind::abandon, i};
    must_wait = must_wait || is_awaited(nodes[i]);
    if (nodes[i].wanted && !is_up_to_date(nodes[i]) &&
        (!behind || nodes[i].wanted > nodes[*behind].wanted))
      behind = i;
  }
  if (behind && up_to_date >= code_.k && nodes[*behind].has_space) return {Kind::catch_up, *behind};
  return {must_wait ? Kind::wait : Kind::proceed};
}

// Nodes may have failed earlier, while the source was paused, so the timeout runs from the last
// failure.
bool PutMachine::has_lost_quorum(std::span<const Node> nodes, Time now) {
  const int quorum = code_.write_quorum();
  if (count(nodes, [](const Node& node) { return !node.has_ended || !node.failed_at; }) < quorum)
    return true;
  if (count_up_to_date(nodes) >= quorum) {
    no_quorum_since_.reset();
    return false;
  }
  if (!no_quorum_since_) {
    const bool are_enough_connected =
        count(nodes, [](const Node& node) { return !node.failed_at; }) >= quorum;
    no_quorum_since_ = are_enough_connected
                           ? now
                           : std::ranges::max(nodes, {}, &Node::failed_at).failed_at.value_or(now);
  }
  return now > *no_quorum_since_ + limits::put_quorum_timeout + allowance_;
}

// The allowance is that of a typical node. A slow node's own would excuse it.
void PutMachine::sample(std::span<const Node> nodes, bool is_writer_busy, Time now) {
  std::vector<LagTracker::Sample> samples;
  std::vector<Duration> allowances;
  for (const Node& node : nodes) {
    samples.push_back({node.progress, is_awaited(node)});
    if (node.wanted) allowances.push_back(node.allowance);
  }
  std::ranges::sort(allowances);
  if (!allowances.empty()) allowance_ = allowances[(allowances.size() - 1) / 2];
  const int idle = count(nodes, [&](const Node& node) {
    return is_up_to_date(node) && (is_syncing_ ? node.has_ended : node.is_idle);
  });
  lags_.record(samples, !is_writer_busy && idle >= code_.write_quorum(), allowance_, now);
}

}  // namespace mendcast::client
