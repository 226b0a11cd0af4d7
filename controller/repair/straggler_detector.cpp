#include "controller/repair/straggler_detector.h"

#include <utility>

namespace mendcast::controller {
namespace {

// Dropping a source requires an exact rebuild, in which the others send several times as much. So
// it pays only if they are busy for less than 1/idle_factor of the time.
constexpr int idle_factor = 8;
constexpr int times_in_a_row = 3;

}  // namespace

// A busy source that delivers nothing at all is not reported, as it may be waiting for a newcomer.
std::set<Id> StragglerDetector::update(const std::map<Id, Sent>& sources, Duration elapsed) {
  const std::set<Id> before = std::exchange(suspects_, stragglers_since_last(sources, elapsed));
  times_ = suspects_ == before ? times_ + 1 : 1;
  if (times_ == 1) silent_ = suspects_;
  std::erase_if(silent_, [&](const Id& node) {
    return sources.at(node).delivered_bytes > last_[node].delivered_bytes;
  });
  last_ = sources;
  return times_ >= times_in_a_row && silent_.empty() ? suspects_ : std::set<Id>();
}

// A source that has never reported a delivery does not count as idle. It may be a node that uses
// format 1, which does not report deliveries.
std::set<Id> StragglerDetector::stragglers_since_last(const std::map<Id, Sent>& sources,
                                                      Duration elapsed) {
  std::set<Id> found;
  for (const auto& [node, sent] : sources) {
    const Duration busy = sent.busy - last_[node].busy;
    if (sent.delivered_bytes > 0 && busy < elapsed / idle_factor) continue;
    if (busy < elapsed / 2) return {};
    found.insert(node);
  }
  return 2 * found.size() <= sources.size() ? found : std::set<Id>();
}

}  // namespace mendcast::controller
