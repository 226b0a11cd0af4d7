#include "controller/repair/round.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/report/round_figures.h"
#include "controller/placement/choice.h"

namespace mendcast::controller {
namespace {

void drop_plan(pb::Round& record) {
  record.clear_plan();
  record.clear_sources();
  record.clear_targets();
  record.clear_replaced();
}

// Deletes an old round's record. Its figures are added to the totals first, so that the counters in
// the metrics never decrease.
Result<> drop_record(Transaction& change, uint64_t number) {
  const std::string key = keys::rounds + kv::encode_key_number(number);
  if (const auto record = TRY(load<pb::Round>(change, key)))
    report::add_to(*change.edit_cluster().mutable_dropped_rounds(), *record);
  change.erase(key);
  return {};
}

std::string names(const google::protobuf::RepeatedPtrField<std::string>& all) {
  return join({all.begin(), all.end()});
}

}  // namespace

Round::Round(uint32_t group, Time now, int64_t unix_ms) : began_(now) {
  record.set_group(group);
  record.set_outcome(name_of(RoundOutcome::running));
  record.set_started_unix_ms(unix_ms);
}

Result<Round> Round::resume(const pb::Round& saved, const Code& code, Time now, int64_t unix_ms) {
  Round round(saved.group(), now, unix_ms);
  round.record = saved;
  round.began_ -=
      std::max<Duration>((unix_ms - saved.started_unix_ms()) * 1ms, from_seconds(saved.seconds()));
  Assignment& assignment = round.assignment_;
  assignment.plan =
      TRY(read_plan(saved.plan(), saved.sources_size(), saved.targets_size(), code.rows()));
  for (const pb::ShardLocation& source : saved.sources())
    assignment.sources.push_back(read_shard_location(source));
  for (const pb::ShardLocation& target : saved.targets())
    assignment.targets.push_back(read_shard_location(target));
  log::info("round {} resumes", saved.number());
  return round;
}

Result<> Round::commit(Transaction& change, const SlotPolicy& policy, Assignment assignment,
                       const std::vector<Matrix>& new_rows) {
  assignment_ = std::move(assignment);
  *record.mutable_plan() = mendcast::to_message(assignment_.plan);
  const State& state = change.state();
  const Group& group = state.group(record.group());
  pb::Layout layout = group.layout;
  std::map<int, Matrix> rows;
  for (const ShardLocation& target : assignment_.targets) {
    if (!is_free_to_join(state, policy, group, target.node))
      return fail(ErrorKind::conflict, "a spare was taken while its round was being planned");
    pb::Slot& slot = *layout.mutable_slots(target.slot);
    *record.add_replaced() = to_message(group.current(static_cast<int>(target.slot)));
    slot.Clear();
    if (is_reinstatement(record) && assignment_.sources[rows.size()] != target)
      *slot.mutable_same_rows_as() = group.slot_generation(assignment_.sources[rows.size()]);
    slot.set_generation(target.generation);
    slot.set_node(target.node);
    rows[target.slot] = new_rows[rows.size()];
    *record.add_targets() = to_message(target);
    record.add_newcomers(state.node(target.node).name());
  }
  for (const ShardLocation& source : assignment_.sources) {
    *record.add_sources() = to_message(source);
    if (!is_reinstatement(record)) record.add_helpers(state.node(source.node).name());
  }
  record.set_capacity(group.code.capacity());
  record.set_planned_bytes(group.bytes());
  record.set_number(state.cluster.rounds() + 1);
  change.edit_cluster().set_rounds(record.number());
  if (record.number() > limits::rounds_kept)
    TRY(drop_record(change, record.number() - limits::rounds_kept));
  return change.set_layout(group.id, layout, rows);
}

std::vector<ShardLocation> Round::replaced() const {
  std::vector<ShardLocation> all;
  for (const pb::ShardLocation& location : record.replaced())
    all.push_back(read_shard_location(location));
  return all;
}

bool Round::has_target(const ShardLocation& shard) const {
  return std::ranges::count(assignment_.targets, shard) > 0;
}

void Round::meter(const Traffic& traffic) {
  record.set_payload_bytes(record.payload_bytes() + traffic.payload_bytes);
  record.set_retransmit_bytes(record.retransmit_bytes() + traffic.retransmit_bytes);
  record.set_wire_bytes(record.wire_bytes() + traffic.wire_bytes);
  record.set_read_bytes(record.read_bytes() + traffic.read_bytes);
}

void Round::cover(const FoundWrites& writes) {
  record.set_objects(record.objects() + writes.objects);
  record.set_data_bytes(record.data_bytes() + writes.bytes);
  record.set_batch_progress_bytes(record.batch_progress_bytes() -
                                  std::min(record.batch_progress_bytes(), writes.bytes));
}

uint64_t Round::remaining_bytes() const {
  return record.planned_bytes() -
         std::min(record.planned_bytes(), record.data_bytes() + record.batch_progress_bytes());
}

pb::Round Round::summary(Time now) const {
  pb::Round shown = record;
  shown.set_seconds(to_seconds(now - began_));
  drop_plan(shown);
  return shown;
}

void Round::save(Transaction& change, Time now) {
  record.set_seconds(to_seconds(now - began_));
  change.put(keys::rounds + kv::encode_key_number(record.number()), record.SerializeAsString());
}

Result<> Round::name_unrepaired(const Catalog& catalog, const Group& group) {
  for (const auto& [id, placement] : group.placements) {
    const auto is_held = [&shard_locations =
                              placement.shard_locations](const ShardLocation& target) {
      return shard_locations.contains(target);
    };
    const size_t names_wanted = limits::max_reported_names - record.unrepaired_size();
    if (names_wanted == 0 || std::ranges::all_of(assignment_.targets, is_held)) continue;
    for (const pb::Write& write : TRY(catalog.writes_in(group.id, id, "", names_wanted))) {
      log::error("round {} cannot repair '{}': too few of its valid shards are available",
                 record.number(), display_name(write.object().name()));
      record.add_unrepaired(display_name(write.object().name()));
    }
  }
  return {};
}

void Round::end(Transaction& change, RoundOutcome outcome, Time now) {
  if (is_reinstatement(record) && outcome == RoundOutcome::done) {
    const uint64_t avoided = record.planned_bytes() / record.capacity() * record.bound_packets();
    record.set_saved_bytes(avoided - std::min(avoided, record.wire_bytes()));
  }
  pb::ClusterRecord& cluster = change.edit_cluster();
  cluster.set_saved_repair_bytes(cluster.saved_repair_bytes() + record.saved_bytes());
  record.set_outcome(name_of(outcome));
  record.clear_batch_progress_bytes();
  drop_plan(record);
  save(change, now);
}

// If the operator asked for the round, the nodes that are still away remain due for replacement.
Result<> Round::cancel(Transaction& change, const SlotPolicy& policy, uint64_t saved_bytes,
                       Time now) {
  const Group& group = change.state().group(record.group());
  pb::Layout layout = group.layout;
  for (const ShardLocation& former : replaced()) {
    if (!is_free_to_join(change.state(), policy, group, former.node))
      return fail(ErrorKind::conflict, "a node was taken while it was being given its slot back");
    pb::Slot& slot = *layout.mutable_slots(static_cast<int>(former.slot));
    slot.Clear();
    slot.set_generation(former.generation);
    slot.set_node(former.node);
    if (record.is_requested()) record.add_postponed(former.node);
  }
  record.set_saved_bytes(saved_bytes);
  end(change, RoundOutcome::interrupted, now);
  return change.set_layout(record.group(), layout);
}

void Round::log_state() const {
  if (is_running(record) && is_reinstatement(record))
    return log::info("round {}: reinstating {}, with the shards that were kept", record.number(),
                     names(record.newcomers()));
  if (is_running(record)) {
    return log::info("round {}: {} repair onto {}, with the help of {}", record.number(),
                     record.strategy(), names(record.newcomers()), names(record.helpers()));
  }
  log::info("round {} is {}: {} in {} repaired in {}, with {} read and {} sent", record.number(),
            record.outcome(), format_bytes(record.data_bytes()),
            counted(record.objects(), "object"), format_duration(from_seconds(record.seconds())),
            format_bytes(record.read_bytes()), format_bytes(record.wire_bytes()));
}

Result<pb::Round> last_round_of(kv::Reader& store, uint32_t group) {
  pb::Round last;
  TRY(for_each(store, keys::rounds, [&](const kv::Entry& entry) -> Result<> {
    if (auto record = TRY(parse<pb::Round>(entry.value)); record.group() == group)
      last = std::move(record);
    return {};
  }));
  return last;
}

Result<pb::Rounds> list_rounds(const Catalog& catalog, const Activities& activities) {
  const std::map<uint32_t, Activity> by_group = activities.copy();
  const Snapshot state = catalog.state();
  pb::Rounds rounds;
  TRY(for_each(catalog.store(), keys::rounds, [&](const kv::Entry& entry) -> Result<> {
    pb::Round& round = *rounds.add_rounds() = TRY(parse<pb::Round>(entry.value));
    drop_plan(round);
    // The round of a retired group is never resumed, so report it as interrupted.
    if (is_running(round) && state->cluster.retired_groups().contains(round.group()))
      round.set_outcome(name_of(RoundOutcome::interrupted));
    const auto activity = by_group.find(round.group());
    if (is_running(round) && activity != by_group.end() && activity->second.round &&
        activity->second.round->number() == round.number()) {
      round = *activity->second.round;
      round.set_seconds(
          std::max(round.seconds(), 1e-3 * (unix_milliseconds() - round.started_unix_ms())));
    }
    return {};
  }));
  return rounds;
}

}  // namespace mendcast::controller
