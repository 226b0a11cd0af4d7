#include "controller/repair/round.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/report/round_figures.h"

namespace mendcast::controller {
namespace {

constexpr Duration meter_save_interval = 1s;

void drop_plan(pb::Round& record) {
  record.clear_plan();
  record.clear_sources();
  record.clear_targets();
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

Round::Round(Catalog& catalog, const LedgerReplicator& replicator, Guarded<Activity>& activity,
             uint32_t group)
    : catalog_(catalog), replicator_(replicator), activity_(activity) {
  record_.set_group(group);
  record_.set_outcome(name_of(RoundOutcome::running));
  record_.set_started_unix_ms(unix_milliseconds());
}

Result<std::unique_ptr<Round>> Round::resume(Catalog& catalog, const LedgerReplicator& replicator,
                                             Guarded<Activity>& activity, const Group& group) {
  std::unique_ptr<Round> round;
  TRY(for_each(catalog.store(), keys::rounds, [&](const kv::Entry& entry) -> Result<> {
    const auto record = TRY(parse<pb::Round>(entry.value));
    if (record.group() != group.id || !is_running(record)) return {};
    round = std::make_unique<Round>(catalog, replicator, activity, group.id);
    round->record_ = record;
    round->record_.clear_batch_progress_bytes();
    round->began_ -= std::max<Duration>((unix_milliseconds() - record.started_unix_ms()) * 1ms,
                                        from_seconds(record.seconds()));
    Assignment& assignment = round->assignment_;
    assignment.plan = TRY(
        read_plan(record.plan(), record.sources_size(), record.targets_size(), group.code.rows()));
    for (const pb::ShardLocation& source : record.sources())
      assignment.sources.push_back(read_shard_location(source));
    for (const pb::ShardLocation& target : record.targets()) {
      assignment.targets.push_back(read_shard_location(target));
      round->replicated_bytes_[target.node()] = 0;
    }
    round->publish();
    log::info("round {} resumes", record.number());
    return {};
  }));
  return round;
}

Result<> Round::commit(const Assignment& assignment, const std::vector<Matrix>& new_rows,
                       Strategy strategy, int bound_packets) {
  assignment_ = assignment;
  record_.set_strategy(to_string(strategy));
  record_.set_bound_packets(bound_packets);
  *record_.mutable_plan() = mendcast::to_message(assignment.plan);
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    const State& state = change.state();
    const Group& group = state.group(record_.group());
    pb::Layout layout = group.layout;
    std::map<int, Matrix> rows;
    for (const ShardLocation& target : assignment.targets) {
      pb::Slot& slot = *layout.mutable_slots(target.slot);
      slot.Clear();
      slot.set_generation(target.generation);
      slot.set_node(target.node);
      rows[target.slot] = new_rows[rows.size()];
      replicated_bytes_[target.node] = replicator_.wire_bytes(target.node);
      *record_.add_targets() = to_message(target);
      record_.add_newcomers(state.node(target.node).name());
    }
    for (const ShardLocation& source : assignment.sources) {
      *record_.add_sources() = to_message(source);
      record_.add_helpers(state.node(source.node).name());
    }
    record_.set_capacity(group.code.capacity());

    record_.set_planned_bytes(group.bytes());
    record_.set_number(state.cluster.rounds() + 1);
    change.edit_cluster().set_rounds(record_.number());
    if (record_.number() > limits::rounds_kept)
      TRY(drop_record(change, record_.number() - limits::rounds_kept));
    save(change);
    return change.set_layout(group.id, layout, rows);
  }));
  log::info("round {}: {} repair onto {}, with the help of {}", record_.number(),
            record_.strategy(), names(record_.newcomers()), names(record_.helpers()));
  return {};
}

bool Round::has_target(const ShardLocation& shard) const {
  return std::ranges::count(assignment_.targets, shard) > 0;
}

void Round::meter(const Traffic& traffic) {
  record_.set_batch_progress_bytes(record_.batch_progress_bytes() +
                                   static_cast<uint64_t>(gain_ * traffic.payload_bytes));
  record_.set_payload_bytes(record_.payload_bytes() + traffic.payload_bytes);
  record_.set_retransmit_bytes(record_.retransmit_bytes() + traffic.retransmit_bytes);
  record_.set_wire_bytes(record_.wire_bytes() + traffic.wire_bytes);
  record_.set_read_bytes(record_.read_bytes() + traffic.read_bytes);
  publish();
  if (record_.number() == 0 || Clock::now() < saved_at_ + meter_save_interval) return;
  best_effort(catalog_.update([&](Transaction& change) -> Result<> {
    save(change);
    return {};
  }));
}

void Round::note_multicast_failed() { record_.set_multicast_failed(true); }

void Round::cover(const pb::Write& write) {
  record_.set_objects(record_.objects() + 1);
  record_.set_data_bytes(record_.data_bytes() + write.object().size());
}

void Round::end_batch(Transaction& change) {
  record_.clear_batch_progress_bytes();
  save(change);
}

void Round::save(Transaction& change) {
  saved_at_ = Clock::now();
  for (auto& [node, counted_bytes] : replicated_bytes_) {
    const uint64_t total = replicator_.wire_bytes(node);
    record_.set_wire_bytes(record_.wire_bytes() + total - std::exchange(counted_bytes, total));
  }
  record_.set_seconds(to_seconds(Clock::now() - began_));
  change.put(keys::rounds + kv::encode_key_number(record_.number()), record_.SerializeAsString());
  publish();
}

void Round::publish() {
  if (record_.number() == 0 || !is_running(record_)) return;
  record_.set_seconds(to_seconds(Clock::now() - began_));
  pb::Round shown = record_;
  drop_plan(shown);
  activity_.with([&](Activity& activity) { activity.round = std::move(shown); });
}

Result<> Round::name_unrepaired(const Group& group) {
  record_.clear_unrepaired();
  for (const auto& [id, placement] : group.placements) {
    const auto is_held = [&shard_locations =
                              placement.shard_locations](const ShardLocation& target) {
      return shard_locations.contains(target);
    };
    const size_t names_wanted = limits::max_reported_names - record_.unrepaired_size();
    if (names_wanted == 0 || std::ranges::all_of(assignment_.targets, is_held)) continue;
    for (const pb::Write& write : TRY(catalog_.writes_in(group.id, id, "", names_wanted))) {
      log::error("round {} cannot repair '{}': too few of its valid shards are available",
                 record_.number(), write.object().name());
      record_.add_unrepaired(write.object().name());
    }
  }
  return {};
}

Result<> Round::finish() {
  TRY(name_unrepaired(catalog_.state()->group(record_.group())));
  return end(record_.unrepaired().empty() ? RoundOutcome::done : RoundOutcome::incomplete);
}

Result<> Round::end(RoundOutcome outcome) {
  record_.set_outcome(name_of(outcome));
  drop_plan(record_);
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    save(change);
    return {};
  }));
  activity_.with([](Activity& activity) { activity.round.reset(); });
  log::info("round {} is {}: {} in {} repaired in {}, with {} read and {} sent", record_.number(),
            record_.outcome(), format_bytes(record_.data_bytes()),
            counted(record_.objects(), "object"), format_duration(from_seconds(record_.seconds())),
            format_bytes(record_.read_bytes()), format_bytes(record_.wire_bytes()));
  return {};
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
