#include "controller/objects/purger.h"

#include <algorithm>

#include "common/base/units.h"
#include "controller/objects/bases.h"
#include "controller/objects/request_ids.h"

namespace mendcast::controller {
namespace {

Result<> purge_group(Catalog& catalog, uint32_t group, uint64_t through) {
  for (;;) {
    std::vector<kv::Entry> page =
        TRY(catalog.store().scan(keys::tombstones(group), "", limits::page_entries));
    std::erase_if(
        page, [&](const kv::Entry& entry) { return kv::decode_key_number(entry.key) > through; });
    if (page.empty()) return {};
    TRY(catalog.update([&](Transaction& change) -> Result<> {
      for (const kv::Entry& entry : page) {
        change.erase(entry.key);
        change.erase(entry.value);
        change.erase(keys::sequences(group) +
                     kv::encode_key_number(kv::decode_key_number(entry.key)));
      }
      change.edit_group(group).set_purged_through(kv::decode_key_number(page.back().key));
      return {};
    }));
  }
}

}  // namespace

Result<> Purger::sweep(Duration elapsed) {
  if (catalog_.state()->groups.empty()) return {};
  if (!record_) TRY(load_record());
  record_age_ += elapsed;
  if (!record_ || record_age_ >= limits::min_tombstone_age) {
    TRY(advance_record());
    TRY(expire_request_ids(catalog_, record_->old_sequence()));
    if (!catalog_.state()->has_left_out()) TRY(remove_unused_bases(catalog_));
  }
  return purge_tombstones();
}

// The last leader's clock may differ from this one's. So the record counts as young enough for
// every retry of a request to that leader to end before any request id expires.
Result<> Purger::load_record() {
  record_ = TRY(load<pb::PurgeRecord>(catalog_.store(), keys::purge));
  if (!record_) return {};
  const Duration max_age = limits::min_tombstone_age - 2 * limits::max_retry_time;
  record_age_ =
      std::clamp<int64_t>(unix_milliseconds() - record_->marked_unix_ms(), 0, max_age / 1ms) * 1ms;
  return {};
}

Result<> Purger::advance_record() {
  pb::PurgeRecord next;
  next.set_old_sequence(record_ ? record_->marked_sequence() : 0);
  next.set_marked_unix_ms(unix_milliseconds());
  TRY(catalog_.update([&](Transaction& change) {
    next.set_marked_sequence(change.state().cluster.sequence());
    change.put(keys::purge, next.SerializeAsString());
    return Result<>();
  }));
  record_ = next;
  record_age_ = {};
  return {};
}

// In a recovery, a tombstone hides the older writes of its name, which may be in any group. So it
// must stay until those writes have tombstones of their own, on every replica that a recovery might
// use. A node or group that is left out may have older writes of which the catalog knows nothing.
Result<> Purger::purge_tombstones() {
  const uint64_t old = record_ ? record_->old_sequence() : 0;
  if (catalog_.state()->has_left_out()) {
    goal_.reset();
    return {};
  }
  if (!goal_) {
    if (old <= purged_through_ || TRY(has_superseded_through(catalog_.store(), old))) return {};
    TRY(catalog_.await_updates());
    goal_ = {old, catalog_.state()->cluster.sequence()};
  }
  const Goal goal = *goal_;
  const Snapshot state = catalog_.state();
  const uint64_t barrier = std::max(goal.barrier, state->cluster.retired_at());
  for (const auto& [id, group] : state->groups) {
    const std::vector<Id> followers(group.layout.followers().begin(),
                                    group.layout.followers().end());
    if (count_(id, std::min(barrier, group.record.sequence()), followers) < std::ssize(followers))
      return {};
  }
  for (const auto& [id, group] : state->groups) TRY(purge_group(catalog_, id, goal.through));
  purged_through_ = goal.through;
  goal_.reset();
  return {};
}

}  // namespace mendcast::controller
