#include "controller/scrub/node_scrub.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

constexpr size_t writes_per_page = 256;
constexpr size_t group_key_bytes = 8;

}  // namespace

Result<std::string> scrub_page(const Catalog& catalog, ShardChecker& checker, const Id& node,
                               const std::string& after, uint64_t bytes_per_second,
                               CheckResult& totals, std::stop_token stop) {
  const Snapshot state = catalog.state();
  auto group = state->groups.lower_bound(
      after.empty() ? 0 : kv::decode_key_number(after.substr(0, group_key_bytes)));
  while (group != state->groups.end() && group->second.locations_on(node).empty()) ++group;
  if (group == state->groups.end()) return std::string();
  const uint32_t id = group->first;
  // The group in the cursor may have been retired. If so, start at the beginning of the next one.
  const Id last = after.starts_with(kv::encode_key_number(id)) ? after.substr(group_key_bytes) : "";
  const auto page = TRY(catalog.write_locations(id, last, writes_per_page));
  if (page.empty()) return kv::encode_key_number(id + 1);

  std::map<ShardLocation, std::vector<Id>> by_location;
  for (const auto& [write, shard_locations] : page) {
    for (const ShardLocation& shard : shard_locations) {
      if (shard.node == node) by_location[shard].push_back(write);
    }
  }
  for (const auto& [shard, writes] : by_location) {
    const CheckResult checked = TRY(checker.check(id, shard, writes, bytes_per_second, stop));
    totals.shards += checked.shards;
    totals.bytes += checked.bytes;
    totals.findings.insert(totals.findings.end(), checked.findings.begin(), checked.findings.end());
  }
  io::yield();
  return kv::encode_key_number(id) + page.back().write;
}

// Every node is searched for every retired group. A node that has lost its replica of that group's
// ledger is never told to erase the group, and the catalog no longer records the group's nodes.
std::vector<uint32_t> groups_to_search(const State& state, const Id& node) {
  std::vector<uint32_t> groups;
  for (const auto& [id, group] : state.groups) {
    if (group.is_followed_by(node)) groups.push_back(id);
  }
  // A merge may bring a retired group back, so its shards are not orphans yet.
  if (state.has_left_out()) return groups;
  for (const auto& [id, epoch] : state.cluster.retired_groups()) groups.push_back(id);
  return groups;
}

uint64_t count_orphans(const State& state, ShardChecker& checker, const Id& node,
                       std::stop_token stop) {
  uint64_t total = 0;
  for (const uint32_t group : groups_to_search(state, node)) {
    if (const auto found = checker.check_orphans(group, node, OrphanAction::count, stop))
      total += *found;
  }
  return total;
}

}  // namespace mendcast::controller
