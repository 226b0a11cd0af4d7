#include "controller/scrub/scrubber.h"

#include <algorithm>
#include <future>

#include "common/base/exceptions.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::controller {
namespace {

constexpr size_t writes_per_page = 256;
constexpr size_t group_key_bytes = 8;

void add(pb::ScrubReport& totals, const Result<CheckResult>& checked, const std::string& node) {
  if (!checked) {
    if (std::ranges::count(totals.unreachable(), node) == 0) totals.add_unreachable(node);
    return;
  }
  totals.set_shards(totals.shards() + checked->shards);
  totals.set_bytes(totals.bytes() + checked->bytes);
  totals.set_bad_shards(totals.bad_shards() + checked->findings.size());
  for (const auto& finding : checked->findings) {
    if (std::cmp_less(totals.findings_size(), limits::page_entries))
      *totals.add_findings() = finding;
  }
}

// Returns the (group, node) pairs to search for orphans. Every node is searched for every retired
// group: a node that has lost its replica of that group's ledger is never told to erase the group,
// and the catalog no longer records which nodes the group had.
std::vector<std::pair<uint32_t, Id>> orphan_search_targets(const State& state,
                                                           const MembershipView& members) {
  std::vector<std::pair<uint32_t, Id>> places;
  for (const auto& [node, record] : state.nodes) {
    if (!members.is_healthy(node)) continue;
    for (const auto& [id, group] : state.groups) {
      if (group.is_followed_by(node)) places.emplace_back(id, node);
    }
    // A merge may bring a retired group back, so its shards are not orphans yet.
    if (state.has_left_out()) continue;
    for (const auto& [id, epoch] : state.cluster.retired_groups()) places.emplace_back(id, node);
  }
  return places;
}

}  // namespace

Result<std::string> Scrubber::scrub_page(const std::string& after, uint64_t bytes_per_second,
                                         pb::ScrubReport& totals, std::stop_token stop) {
  const Snapshot state = catalog_.state();
  const auto group = state->groups.lower_bound(
      after.empty() ? 0 : kv::decode_key_number(after.substr(0, group_key_bytes)));
  if (group == state->groups.end()) return std::string();
  const uint32_t id = group->first;
  // The group in the cursor may have been retired. If so, start at the beginning of the next one.
  const Id last = after.starts_with(kv::encode_key_number(id)) ? after.substr(group_key_bytes) : "";
  const auto page = TRY(catalog_.write_locations(id, last, writes_per_page));
  if (page.empty()) return kv::encode_key_number(id + 1);

  std::map<ShardLocation, std::vector<Id>> by_location;
  for (const auto& [write, shard_locations] : page) {
    for (const ShardLocation& shard : shard_locations) by_location[shard].push_back(write);
  }
  const MembershipView members = membership_.view();
  std::map<ShardLocation, std::future<Result<CheckResult>>> running;
  for (const auto& [shard, writes] : by_location) {
    if (members.is_healthy(shard.node)) {
      running[shard] = TRY(start_async(std::bind_front(&ShardChecker::check, &checker_, id, shard,
                                                       writes, bytes_per_second, stop)));
    } else if (!group->second.is_retired(shard)) {
      add(totals, fail(ErrorKind::unavailable, "the node is down or unhealthy"),
          state->node(shard.node).name());
    }
  }
  for (auto& [shard, checked] : running) add(totals, checked.get(), state->node(shard.node).name());
  if (stop.stop_requested()) return fail(ErrorKind::unavailable, "the controller is stopping");
  return kv::encode_key_number(id) + page.back().write;
}

Result<> Scrubber::scrub_all(std::stop_token stop,
                             const std::function<Result<>(const pb::ScrubReport&)>& report) {
  pb::ScrubReport totals;
  for (std::string after; !(after = TRY(scrub_page(after, 0, totals, stop))).empty();)
    TRY(report(totals));
  for (const auto& finding : checker_.take_unreported()) *totals.add_earlier() = finding;
  totals.set_orphan_shards(count_orphans(stop));
  totals.set_finished(true);
  return report(totals);
}

uint64_t Scrubber::count_orphans(std::stop_token stop) {
  uint64_t total = 0;
  for (const auto& [group, node] : orphan_search_targets(*catalog_.state(), membership_.view())) {
    if (const auto found = checker_.check_orphans(group, node, OrphanAction::count, stop))
      total += *found;
  }
  return total;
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
  for (const auto& [group, node] : orphan_search_targets(*state, members))
    deleted += TRY(checker_.check_orphans(group, node, OrphanAction::remove, stop));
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

Result<> Scrubber::continue_background_scrub(std::stop_token stop) {
  if (!settings_.interval) return {};
  auto record =
      TRY(load<pb::ScrubRecord>(catalog_.store(), keys::scrub)).value_or(pb::ScrubRecord());
  const auto save = [&] {
    return catalog_.update([&](Transaction& change) -> Result<> {
      change.put(keys::scrub, record.SerializeAsString());
      return {};
    });
  };
  if (record.after().empty()) {
    const int64_t since_ms = std::abs(unix_milliseconds() - record.began_unix_ms());
    if (since_ms < *settings_.interval / 1ms) return {};
    const bool new_catalog = record.began_unix_ms() == 0;
    record.set_began_unix_ms(unix_milliseconds());
    if (new_catalog) return save();
  }
  do {
    pb::ScrubReport totals;
    record.set_after(TRY(scrub_page(record.after(), settings_.bytes_per_second, totals, stop)));
    checker_.keep_for_report({totals.findings().begin(), totals.findings().end()});
    TRY(save());
  } while (!record.after().empty() && replicator_.why_no_changes().empty());
  count_orphans(stop);
  return {};
}

}  // namespace mendcast::controller
