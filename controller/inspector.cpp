#include "controller/inspector.h"

#include "common/base/log.h"
#include "common/base/signals.h"
#include "common/base/units.h"

namespace mendcast::controller {
namespace {

constexpr uint64_t bytes_per_call = 32 * MiB;

}  // namespace

Result<Inspection> inspect(Context& context, uint32_t group, const Holding& holding,
                           const std::vector<Id>& writes, uint64_t bytes_per_second,
                           std::stop_token stop) {
  Inspection inspection;
  std::map<Id, pb::Verified::Verdict> verdicts;
  pb::NodeRequest request;
  pb::Verify& verify = *request.mutable_verify();
  *verify.mutable_shards()->mutable_seat() = make_seat(group, holding.slot, holding.generation);
  verify.set_most_bytes(bytes_per_second == 0 ? bytes_per_call
                                              : std::min(bytes_per_call, bytes_per_second / 4));
  for (auto next = writes.begin(); next != writes.end();) {
    verify.mutable_shards()->mutable_writes()->Assign(next, writes.end());
    const auto verified = TRY(context.ask<pb::Verified>(holding.node, request, stop));
    for (int i = 0; i < verified.verdicts_size() && next != writes.end(); ++i, ++next) {
      if (verified.verdicts(i) != pb::Verified::SOUND || holding.damaged)
        verdicts[*next] = verified.verdicts(i);
    }
    verify.set_first_stripe(verified.next_stripe());
    inspection.bytes += verified.bytes();
    if (bytes_per_second > 0)
      pause_for(stop, from_seconds(static_cast<double>(verified.bytes()) / bytes_per_second));
  }
  inspection.shards = writes.size();
  context.findings.with([&](Findings& all) { all.shards_checked += writes.size(); });
  inspection.findings = TRY(record_verdicts(context, group, holding, verdicts));
  return inspection;
}

Result<std::vector<pb::ScrubReport::Finding>> record_verdicts(
    Context& context, uint32_t group, const Holding& holding,
    const std::map<Id, pb::Verified::Verdict>& verdicts) {
  std::vector<pb::ScrubReport::Finding> findings;
  if (verdicts.empty()) return findings;
  TRY(context.catalog.update([&](Transaction& change) -> Result<> {
    for (const auto& [write, verdict] : verdicts) {
      // A shard that was freed while it was being checked is no finding.
      const std::optional<Holdings> now = TRY(change.holdings_of(group, write));
      if (!now ||
          !(now->contains(holding.as_damaged(false)) || now->contains(holding.as_damaged(true))))
        continue;
      const bool missing = verdict == pb::Verified::MISSING;
      const Holdings kept = {holding.as_damaged(verdict == pb::Verified::DAMAGED)};
      TRY(change.amend(group, write, missing ? Holdings() : kept, {holding}));
      if (verdict == pb::Verified::SOUND) continue;
      pb::ScrubReport::Finding& finding = findings.emplace_back();
      finding.set_name(TRY(load_write(change, keys::write(group, write)))->object().name());
      finding.set_node(change.state().node(holding.node).name());
      finding.set_problem(missing ? "missing" : "damaged");
    }
    return {};
  }));
  for (size_t i = 0; i < std::min(findings.size(), limits::names_reported); ++i) {
    log::warn("{}'s shard of '{}' is {}", findings[i].node(), findings[i].name(),
              findings[i].problem());
  }
  context.findings.with([&](Findings& all) { all.shards_bad += findings.size(); });
  return findings;
}

void keep_for_report(Context& context, const std::vector<pb::ScrubReport::Finding>& findings) {
  context.findings.with([&](Findings& all) {
    for (const auto& finding : findings) {
      if (all.unreported.size() < limits::names_reported) all.unreported.push_back(finding);
    }
  });
}

}  // namespace mendcast::controller
