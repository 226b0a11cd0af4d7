#include "controller/repair/turns.h"

#include <algorithm>

#include "common/base/limits.h"

namespace mendcast::controller {
namespace {

constexpr double fast_bytes_per_second = 2 * MiB;

}  // namespace

// Each fast group lets one more start, so their number doubles, as in TCP's slow start.
bool Turns::take(uint32_t group, Request request) {
  const std::lock_guard lock(mutex_);
  Entry& own = entries_[group];
  own.request = std::move(request);
  int fast = 0, slow = 0, unmeasured = 0;
  size_t most_jobs = 0;
  std::map<std::string_view, size_t> jobs_on;
  for (const auto& [id, other] : entries_) {
    if (id == group || other.request.margin > own.request.margin) continue;
    const bool is_rival = other.is_running && other.request.margin == own.request.margin;
    bool shares_node = false;
    for (const Id& node : other.request.nodes) {
      if (!own.request.nodes.contains(node)) continue;
      shares_node = true;
      if (is_rival) most_jobs = std::max(most_jobs, ++jobs_on[node]);
    }
    if (other.request.margin < own.request.margin && (shares_node || own.request.is_rate_limited))
      return own.is_running = false;
    const double throughput = other.request.throughput;
    if (is_rival && shares_node)
      ++(throughput == 0 ? unmeasured : throughput < fast_bytes_per_second ? slow : fast);
  }
  own.is_running |= slow == 0 && unmeasured <= fast && most_jobs < limits::repair_jobs_per_node;
  return own.is_running;
}

void Turns::end(uint32_t group) {
  const std::lock_guard lock(mutex_);
  entries_.erase(group);
}

}  // namespace mendcast::controller
