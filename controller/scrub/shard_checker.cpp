#include "controller/scrub/shard_checker.h"

#include "common/base/log.h"
#include "common/base/units.h"
#include "common/io/wait.h"

namespace mendcast::controller {
namespace {

constexpr uint64_t bytes_per_call = 32 * MiB;

}  // namespace

Result<CheckResult> ShardChecker::check(uint32_t group, const ShardLocation& shard,
                                        const std::vector<Id>& writes, uint64_t bytes_per_second,
                                        std::stop_token stop) {
  CheckResult result;
  std::map<Id, pb::VerifyResponse::Verdict> verdicts;
  pb::NodeRequest request;
  pb::Verify& verify = *request.mutable_verify();
  *verify.mutable_shards()->mutable_slot_generation() =
      make_slot_generation(group, shard.slot, shard.generation);
  verify.set_max_bytes(bytes_per_second == 0 ? bytes_per_call
                                             : std::min(bytes_per_call, bytes_per_second / 4));
  for (auto next = writes.begin(); next != writes.end();) {
    verify.mutable_shards()->mutable_writes()->Assign(next, writes.end());
    const auto verified = TRY(nodes_.ask<pb::VerifyResponse>(shard.node, request, stop));
    for (int i = 0; i < verified.verdicts_size() && next != writes.end(); ++i, ++next) {
      if (verified.verdicts(i) != pb::VerifyResponse::VALID || shard.damaged)
        verdicts[*next] = verified.verdicts(i);
    }
    verify.set_first_stripe(verified.next_stripe());
    result.bytes += verified.bytes();
    if (bytes_per_second > 0)
      io::pause_for(stop, from_seconds(static_cast<double>(verified.bytes()) / bytes_per_second));
  }
  result.shards = writes.size();
  shards_checked_ += writes.size();
  result.findings = TRY(record_verdicts(group, shard, verdicts));
  return result;
}

Result<Findings> ShardChecker::record_verdicts(
    uint32_t group, const ShardLocation& shard,
    const std::map<Id, pb::VerifyResponse::Verdict>& verdicts) {
  Findings findings;
  if (verdicts.empty()) return findings;
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    for (const auto& [write, verdict] : verdicts) {
      // Ignore a shard that was deleted while it was being checked.
      const std::optional<ShardLocations> now = TRY(change.shard_locations_of(group, write));
      if (!now ||
          !(now->contains(shard.as_damaged(false)) || now->contains(shard.as_damaged(true))))
        continue;
      const bool missing = verdict == pb::VerifyResponse::MISSING;
      const ShardLocations kept = {shard.as_damaged(verdict == pb::VerifyResponse::DAMAGED)};
      TRY(change.update_locations(group, write, missing ? ShardLocations() : kept, {shard}));
      if (verdict == pb::VerifyResponse::VALID) continue;
      pb::ScrubReport::Finding& finding = findings.emplace_back();
      finding.set_name(
          display_name(TRY(load_write(change, keys::write(group, write)))->object().name()));
      finding.set_node(change.state().node(shard.node).name());
      finding.set_problem(missing ? "missing" : "damaged");
    }
    return {};
  }));
  for (size_t i = 0; i < std::min(findings.size(), limits::max_reported_names); ++i) {
    log::warn("{}'s shard of '{}' is {}", findings[i].node(), findings[i].name(),
              findings[i].problem());
  }
  shards_found_bad_ += findings.size();
  return findings;
}

Result<uint64_t> ShardChecker::check_orphans(uint32_t group, const Id& node, OrphanAction action,
                                             std::stop_token stop) {
  const uint64_t found = TRY(find_orphans(catalog_, nodes_, group, node, action, std::move(stop)));
  orphans_.with([&](auto& all) { all[node][group] = action == OrphanAction::count ? found : 0; });
  return found;
}

void ShardChecker::note_no_orphans(uint32_t group, const Id& node) {
  orphans_.with([&](auto& all) { all[node].erase(group); });
}

uint64_t ShardChecker::orphans_on(const Id& node) const {
  return orphans_.with([&](auto& all) {
    uint64_t total = 0;
    for (const auto& [group, count] : all[node]) total += count;
    return total;
  });
}

void ShardChecker::keep_for_report(const Findings& findings) {
  unreported_.with([&](Findings& unreported) {
    for (const auto& finding : findings) {
      if (unreported.size() < limits::max_reported_names) unreported.push_back(finding);
    }
  });
}

Findings ShardChecker::take_unreported() {
  return unreported_.with([](Findings& unreported) { return std::exchange(unreported, {}); });
}

}  // namespace mendcast::controller
