#include "controller/members/silence_recorder.h"

namespace mendcast::controller {
namespace {

constexpr Duration silence_record_interval = 1min;

// A long silence is saved ever more rarely, so that a failed node does not keep an idle disk busy.
bool is_close(uint64_t saved_ms, uint64_t now_ms) {
  return now_ms >= saved_ms && now_ms - saved_ms <= saved_ms / 32;
}

}  // namespace

void SilenceRecorder::restore() {
  const Snapshot state = catalog_.state();
  for (const auto& [node, record] : state->nodes)
    membership_.expect(node, record.absent_ms() * 1ms);
}

Result<> SilenceRecorder::sweep(Duration elapsed) {
  since_record_ += elapsed;
  if (since_record_ < silence_record_interval) return {};
  since_record_ = {};
  return catalog_.update([&](Transaction& change) -> Result<> {
    const MembershipView members = membership_.view();
    for (const auto& [node, member] : members.by_id()) {
      pb::NodeRecord record = change.state().node(node);
      const uint64_t absent_ms =
          member.liveness == Liveness::failed ? member.total_silence / 1ms : 0;
      if (record.id().empty() || member.liveness == Liveness::down ||
          is_close(record.absent_ms(), absent_ms) || !change.state().has_slot(node))
        continue;
      record.set_absent_ms(absent_ms);
      change.set_node(record);
    }
    return {};
  });
}

}  // namespace mendcast::controller
