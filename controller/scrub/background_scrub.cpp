#include "controller/scrub/background_scrub.h"

#include <algorithm>

#include "common/io/coroutine.h"
#include "controller/catalog/keys.h"
#include "controller/scrub/node_scrub.h"

namespace mendcast::controller {
namespace {

constexpr Duration schedule_interval = 1s;
constexpr Duration save_interval = 5s;
constexpr Duration retry_delay = 30s;

}  // namespace

Result<> BackgroundScrub::run(std::stop_token stop) {
  std::map<Id, io::Coroutine> running;
  do {
    std::erase_if(running, [](const auto& entry) { return entry.second.has_ended(); });
    if (!replicator_.why_no_changes().empty()) continue;
    const Snapshot state = catalog_.state();
    TRY(load_records(*state));
    for (const auto& [id, record] : state->nodes) {
      if (running.contains(id) || !is_due(id)) continue;
      running[id] = TRY(io::Coroutine::start([this, stop, node = id] {
        if (!scrub(node, stop)) nodes_[node].retry_at = Clock::now() + retry_delay;
      }));
    }
  } while (!running.empty() && io::pause_for(stop, schedule_interval));
  return {};
}

// A node without a record inherits the one that version 1.0 kept for all nodes, or else has its
// first pass one interval from now.
Result<> BackgroundScrub::load_records(const State& state) {
  std::vector<Id> added;
  for (const auto& [node, record] : state.nodes) {
    if (nodes_.contains(node)) continue;
    auto stored = TRY(load<pb::ScrubRecord>(catalog_.store(), keys::scrub + node));
    if (!stored) {
      added.push_back(node);
      stored =
          TRY(load<pb::ScrubRecord>(catalog_.store(), keys::scrub)).value_or(pb::ScrubRecord());
      if (stored->began_unix_ms() == 0) stored->set_began_unix_ms(unix_milliseconds());
      stored->set_finished_unix_ms(stored->began_unix_ms());
    }
    nodes_[node].record = *stored;
  }
  int64_t oldest = INT64_MAX;
  for (const auto& [id, group] : state.groups) {
    for (const pb::Slot& slot : group.layout.slots()) {
      if (nodes_.contains(slot.node()))
        oldest = std::min(oldest, nodes_[slot.node()].record.finished_unix_ms());
    }
  }
  oldest_pass_ms_ = oldest;
  return added.empty() ? Result<>() : save(added);
}

bool BackgroundScrub::is_due(const Id& node) const {
  const std::optional<Duration> interval = settings_.copy().interval;
  const Progress& progress = nodes_.at(node);
  return interval && Clock::now() >= progress.retry_at &&
         (!progress.record.after().empty() ||
          std::abs(unix_milliseconds() - progress.record.began_unix_ms()) >= *interval / 1ms) &&
         membership_.view().is_healthy(node);
}

Result<> BackgroundScrub::scrub(const Id& node, std::stop_token stop) {
  pb::ScrubRecord& record = nodes_[node].record;
  const int64_t began_ms = record.after().empty() ? unix_milliseconds() : record.began_unix_ms();
  Time save_at;
  do {
    const ScrubSettings settings = settings_.copy();
    if (!settings.interval || !replicator_.why_no_changes().empty()) return {};
    CheckResult checked;
    const Result<std::string> next = scrub_page(catalog_, checker_, node, record.after(),
                                                settings.bytes_per_second, checked, stop);
    checker_.keep_for_report(checked.findings);
    if (!next) return next.error();
    record.set_after(*next);
    record.set_began_unix_ms(began_ms);
    if (next->empty()) record.set_finished_unix_ms(unix_milliseconds());
    if (!next->empty() && Clock::now() < save_at) continue;
    save_at = Clock::now() + save_interval;
    TRY(save({node}));
  } while (!record.after().empty());
  count_orphans(*catalog_.state(), checker_, node, stop);
  return {};
}

// The records are copied first, because other coroutines run while this one waits for the commit.
Result<> BackgroundScrub::save(const std::vector<Id>& nodes) {
  std::map<Id, std::string> records;
  for (const Id& node : nodes) records[node] = nodes_[node].record.SerializeAsString();
  return catalog_.update([&](Transaction& change) -> Result<> {
    for (const auto& [node, record] : records) {
      if (change.state().nodes.contains(node)) change.put(keys::scrub + node, record);
    }
    if (TRY(change.get(keys::scrub))) change.erase(keys::scrub);
    return {};
  });
}

}  // namespace mendcast::controller
