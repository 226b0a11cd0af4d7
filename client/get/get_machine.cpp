#include "client/get/get_machine.h"

#include <algorithm>

namespace mendcast::client {

// The allowance is for one round trip, and opening a shard on a new connection takes three.
GetMachine::GetMachine(size_t nodes, size_t needed, Duration link_allowance, Time now)
    : nodes_(nodes),
      needed_(needed),
      link_allowance_(2 * link_allowance),
      lags_(nodes, limits::read_grace, limits::read_stall_timeout, now) {}

template <typename Test>
size_t GetMachine::count_open(Test test) const {
  size_t count = 0;
  for (size_t node = 0; node < nodes_.size(); ++node)
    count += nodes_[node].is_open && test(node) ? 1 : 0;
  return count;
}

template <typename Test>
std::optional<size_t> GetMachine::last_opened(Test test) const {
  std::optional<size_t> last;
  for (size_t node = 0; node < nodes_.size(); ++node) {
    if (nodes_[node].is_open && test(node) &&
        (!last || nodes_[node].opening > nodes_[*last].opening))
      last = node;
  }
  return last;
}

GetMachine::Step GetMachine::next() {
  using Kind = Step::Kind;
  const auto lacks_stripe = [&](size_t node) { return !has_stripe(node); };
  const auto is_late = [&](size_t node) { return is_straggler(node); };
  const size_t opened = count_open([](size_t) { return true; }), awaited = count_open(lacks_stripe);
  const size_t stragglers = count_open(is_late);
  if (count_open([&](size_t node) { return has_stripe(node) && !is_late(node); }) >= needed_) {
    for (const auto& surplus : {last_opened(is_late), last_opened(lacks_stripe),
                                last_opened([&](size_t) { return opened > needed_; })}) {
      if (surplus) return release(*surplus);
    }
  }
  if (opened - awaited >= needed_) return {Kind::decode};
  if (const auto silent = last_opened([&](size_t node) { return nodes_[node].has_timed_out; }))
    return {Kind::time_out, *silent};

  // With several stragglers, more may follow, so more nodes are asked than would replace them.
  const size_t wanted = needed_ + stragglers + (stragglers > 1 ? stragglers - 1 : 0);
  if (const auto candidate = opened < wanted ? best_candidate() : std::nullopt) {
    nodes_[*candidate] = {.is_open = true,
                          .has_failed_in_stripe = nodes_[*candidate].has_failed_in_stripe,
                          .failures = nodes_[*candidate].failures,
                          .opening = ++openings_};
    lags_.forgive(*candidate);
    return {Kind::open, *candidate};
  }
  if (const auto surplus = last_opened(
          [&](size_t node) { return opened > wanted && !has_stripe(node) && !is_late(node); }))
    return release(*surplus);
  return {awaited > 0 ? Kind::wait : Kind::give_up};
}

GetMachine::Step GetMachine::release(size_t node) {
  const bool was_straggler = is_straggler(node);
  nodes_[node] = {.failures = nodes_[node].failures + (was_straggler ? 1 : 0)};
  return {was_straggler ? Step::Kind::drop_straggler : Step::Kind::close, node};
}

std::optional<size_t> GetMachine::best_candidate() const {
  std::optional<size_t> best;
  for (size_t node = 0; node < nodes_.size(); ++node) {
    if (!nodes_[node].is_open && !nodes_[node].is_ruled_out &&
        (!best || nodes_[node].failures < nodes_[*best].failures))
      best = node;
  }
  return best;
}

void GetMachine::advance(uint64_t bytes, Time now) {
  for (Node& node : nodes_) node.has_stripe = node.is_ruled_out = node.has_failed_in_stripe = false;
  lags_.advance(bytes, now);
}

void GetMachine::on_failure(size_t node, bool may_be_transient) {
  nodes_[node] = {.is_ruled_out = !may_be_transient || nodes_[node].has_failed_in_stripe,
                  .has_failed_in_stripe = true,
                  .failures = nodes_[node].failures + 1};
}

// The nodes that have delivered the stripe are idle if they are not sending the next ones. Until
// any node has delivered it, each is charged only while all are silent.
void GetMachine::on_sample(std::span<const Measurement> measurements, Time now) {
  std::vector<LagTracker::Sample> samples;
  std::optional<Duration> least_allowance;
  for (size_t node = 0; node < nodes_.size(); ++node) {
    samples.push_back({measurements[node].progress, nodes_[node].is_open && !has_stripe(node)});
    if (const std::optional<Duration> own = measurements[node].allowance)
      least_allowance = std::min(least_allowance.value_or(*own), *own);
  }
  const bool has_any_stripe = count_open([&](size_t node) { return has_stripe(node); }) > 0;
  const size_t busy = count_open([&](size_t node) {
    return (has_stripe(node) || !has_any_stripe) && lags_.has_progressed(node, samples[node]);
  });
  lags_.record(samples, busy == 0, link_allowance_ + least_allowance.value_or(Duration()), now);
  for (size_t node = 0; node < nodes_.size(); ++node) {
    const std::optional<Duration> own = measurements[node].allowance;
    nodes_[node].has_timed_out =
        own && lags_.stall_of(node) > limits::shard_read_timeout + link_allowance_ + *own;
  }
}

}  // namespace mendcast::client
