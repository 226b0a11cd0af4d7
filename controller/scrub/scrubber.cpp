#include "controller/scrub/scrubber.h"

#include <algorithm>

#include "common/base/exceptions.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/io/coroutine.h"
#include "controller/scrub/node_scrub.h"

namespace mendcast::controller {
namespace {

constexpr Duration report_interval = 1s;

void add(pb::ScrubReport& totals, const CheckResult& checked) {
  totals.set_shards(totals.shards() + checked.shards);
  totals.set_bytes(totals.bytes() + checked.bytes);
  totals.set_bad_shards(totals.bad_shards() + checked.findings.size());
  for (const auto& finding : checked.findings) {
    if (std::cmp_less(totals.findings_size(), limits::page_entries))
      *totals.add_findings() = finding;
  }
}

bool has_current_shards(const State& state, const Id& node) {
  return std::ranges::any_of(state.groups, [&](const auto& entry) {
    const Group& group = entry.second;
    return !std::ranges::all_of(group.locations_on(node),
                                std::bind_front(&Group::is_retired, &group));
  });
}

}  // namespace

Result<> Scrubber::scrub_all(std::stop_token stop,
                             const std::function<Result<>(const pb::ScrubReport&)>& report) {
  const Snapshot state = catalog_.state();
  pb::ScrubReport totals;
  const auto scrub_node = [&](const Id& node) -> Result<> {
    std::string after;
    do {
      if (!membership_.view().is_healthy(node))
        return fail(ErrorKind::unavailable, "the node is down or unhealthy");
      CheckResult checked;
      Result<std::string> next = scrub_page(catalog_, checker_, node, after, 0, checked, stop);
      add(totals, checked);
      after = TRY(std::move(next));
    } while (!after.empty());
    const uint64_t orphans = count_orphans(*state, checker_, node, stop);
    totals.set_orphan_shards(totals.orphan_shards() + orphans);
    return {};
  };
  size_t running = state->nodes.size();
  io::Event has_ended;
  std::vector<io::Coroutine> scrubs;
  scrubs.reserve(running);
  for (const auto& entry : state->nodes) {
    scrubs.push_back(TRY(io::Coroutine::start([&, record = &entry.second] {
      if (!catch_exceptions([&] { return scrub_node(record->id()); }) &&
          has_current_shards(*catalog_.state(), record->id()))
        totals.add_unreachable(record->name());
      if (--running == 0) has_ended.set();
    })));
  }
  while (running > 0 && !io::is_cancelled()) {
    if (!has_ended.wait(Clock::now() + report_interval)) TRY(report(pb::ScrubReport(totals)));
  }
  if (running > 0 || stop.stop_requested())
    return fail(ErrorKind::unavailable, "the controller is stopping");
  std::sort(totals.mutable_unreachable()->begin(), totals.mutable_unreachable()->end(),
            natural_less);
  for (const auto& finding : checker_.take_unreported()) *totals.add_earlier() = finding;
  totals.set_finished(true);
  return report(totals);
}

Result<pb::Notes> Scrubber::delete_orphans(std::stop_token stop) {
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  for (const auto& [id, group] : state->groups) {
    if (members.count_healthy(group.holders()) == group.code.n && replicator_.is_active(id))
      continue;
    return fail(ErrorKind::conflict,
                "some of group {}'s nodes are down or unhealthy, and they may know which objects "
                "these shards belong to; start or replace them first",
                id);
  }
  if (const auto& left_out = state->cluster.left_out().nodes(); !left_out.empty()) {
    return fail(ErrorKind::conflict,
                "a forced start left out {}, which may know which objects these shards belong to; "
                "start it, or give it up with mendcast forget",
                state->node(left_out[0].id()).name());
  }
  uint64_t deleted = 0;
  for (const auto& [node, record] : state->nodes) {
    if (!members.is_healthy(node)) continue;
    for (const uint32_t group : groups_to_search(*state, node))
      deleted += TRY(checker_.check_orphans(group, node, OrphanAction::remove, stop));
  }
  pb::Notes notes;
  notes.add_lines("deleted " + counted(deleted, "orphan shard"));
  return notes;
}

void Scrubber::suspect(const pb::BadShardReport& reported) {
  suspects_.with([&](auto& queue) {
    if (queue.size() < limits::page_entries) queue.push_back(reported);
  });
}

Result<> Scrubber::check_suspects(std::stop_token stop) {
  for (const pb::BadShardReport& reported :
       suspects_.with([](auto& queue) { return std::exchange(queue, {}); })) {
    const pb::SlotGeneration& slot_generation = reported.place().slot_generation();
    const ShardLocation shard{slot_generation.slot(), slot_generation.generation(),
                              reported.place().node()};
    // If the node cannot be reached now, its next audit or scrub will find the problem.
    const auto checked =
        checker_.check(slot_generation.group(), shard, {reported.write()}, 0, stop);
    if (checked) checker_.keep_for_report(checked->findings);
  }
  return {};
}

}  // namespace mendcast::controller
