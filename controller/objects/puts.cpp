#include "controller/objects/puts.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/units.h"
#include "controller/objects/encoding.h"
#include "controller/objects/lookup.h"
#include "controller/objects/metadata_update.h"
#include "controller/objects/object_changes.h"
#include "controller/objects/superseded.h"
#include "controller/objects/uploads.h"
#include "controller/objects/write_quorum.h"
#include "controller/placement/disk_space.h"

namespace mendcast::controller {
namespace {

Error aborted() {
  return fail(ErrorKind::conflict,
              "the put was aborted because the client did not renew it for {}; put it again",
              format_duration(limits::put_lease_time));
}

Result<ShardLocations> check_shard_locations(const State& state, const Group& group,
                                             const pb::CommitPuts& request) {
  ShardLocations shard_locations;
  int current = 0;
  for (const pb::ShardLocation& message : request.shard_locations()) {
    const ShardLocation shard = read_shard_location(message).as_damaged(false);
    if (shard.slot >= uint32_t(group.code.n) || shard.generation == 0 ||
        shard.generation > group.current(shard.slot).generation) {
      return fail(ErrorKind::invalid,
                  "the commit names a slot generation that the group does not have");
    }
    if (state.nodes.contains(shard.node) && shard_locations.insert(shard).second &&
        group.is_current(shard))
      ++current;
  }
  if (current >= group.code.write_quorum()) return shard_locations;
  return fail(ErrorKind::unavailable,
              "only {} of the nodes that stored the put still hold their slots, and {} are needed; "
              "put it again",
              current, group.code.write_quorum());
}

// Returns true if the write was committed, even if it has been overwritten or deleted since.
Result<bool> was_committed(Transaction& change, uint32_t group, const Id& write) {
  const auto entry = TRY(load<pb::LedgerEntry>(change, keys::write(group, write)));
  return entry && entry->write().order() > 0;
}

Result<> check_required_names(Transaction& change, const pb::CommitPuts& request) {
  for (const std::string& name : request.required_names()) {
    if (!TRY(change.get(keys::names + name))) return no_such_object(name);
  }
  return {};
}

Result<> record_pending(Transaction& change, const pb::PutTicket& ticket,
                        const pb::LedgerEntry& basis) {
  if (change.state().group(ticket.group()).record.closed())
    return fail(ErrorKind::unavailable, "group {} has just been closed", ticket.group());
  pb::Write write;
  write.set_group(ticket.group());
  write.set_basis(basis.basis().id());
  write.set_packet_bytes(ticket.packet_bytes());
  if (!TRY(change.get(keys::basis(write.group(), write.basis()))))
    TRY(change.append(write.group(), basis));
  for (const Id& id : ticket.writes()) {
    write.set_id(id);
    change.put(keys::pending + id, write.SerializeAsString());
  }
  return {};
}

}  // namespace

Result<> Puts::resume() {
  return for_each(catalog_.store(), keys::pending, [&](const kv::Entry& entry) -> Result<> {
    const auto write = TRY(parse<pb::Write>(entry.value));
    leases_.with(
        [&](auto& leases) { leases[write.id()] = {write.group(), limits::put_lease_time}; });
    return {};
  });
}

Reservations Puts::reserved_space() {
  return leases_.with([](const auto& leases) {
    Reservations by_group;
    for (const auto& [id, lease] : leases) by_group[lease.group] += lease.reserved;
    return by_group;
  });
}

bool Puts::are_all_groups_full() {
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  if (!members.policy.slot_bytes) return false;
  const std::lock_guard lock(admission_mutex_);
  const uint64_t limit = spare_space_.slot_limit(*state, members, Clock::now());
  const Reservations reserved = reserved_space();
  return std::ranges::none_of(state->groups, [&](const auto& entry) {
    const Group& group = entry.second;
    return is_below_limit(group, reserved, limit) && is_staying(group) && !group.record.forming();
  });
}

// The caller must hold `admission_mutex_`. A group's growth may use up the spare space where that
// of another group would not, so a few groups are tried.
Result<Admission> Puts::admit(const State& state, const MembershipView& members,
                              const GroupFilter& is_eligible, const pb::BeginPuts& request,
                              Growth growth) {
  constexpr size_t max_groups_tried = 3;
  const Reservations reserved = reserved_space();
  const uint64_t limit = spare_space_.slot_limit(state, members, Clock::now());
  std::set<uint32_t> refused;
  Result<> kept;
  while (refused.size() < max_groups_tried) {
    Result<Admission> admission = admit_puts(
        state, members, replicator_, request,
        [&](const Group& group) { return is_eligible(group) && !refused.contains(group.id); },
        reserved, limit);
    if (!admission && !kept) break;
    if (!admission || growth == Growth::none) return admission;
    Reservations grown = reserved;
    grown[admission->group] += admission->need;
    kept = spare_space_.check(state, members, admission->group, grown, Clock::now());
    if (kept) return admission;
    refused.insert(admission->group);
  }
  return kept.error();
}

// A stream announces no size, so the spare space is checked once its size is known.
Result<> Puts::check_unannounced_bytes(const pb::CommitPuts& request) {
  const MembershipView members = membership_.view();
  const Snapshot state = catalog_.state();
  if (!members.policy.slot_bytes || !state->groups.contains(request.group())) return {};
  uint64_t bytes = 0;
  for (const pb::Write& write : request.writes()) bytes += write.object().size();
  const DiskSpace need =
      space_needed(state->group(request.group()).code, bytes, request.writes_size());
  const std::lock_guard lock(admission_mutex_);
  const bool has_grown = leases_.with([&](auto& leases) {
    const auto lease =
        request.writes().empty() ? leases.end() : leases.find(request.writes(0).id());
    if (lease == leases.end() || lease->second.group != request.group() ||
        bytes <= lease->second.announced_bytes)
      return false;
    lease->second.reserved = need;
    return true;
  });
  if (!has_grown) return {};
  Reservations reserved = reserved_space();
  reserved.try_emplace(request.group(), need);
  return spare_space_.check(*state, members, request.group(), reserved, Clock::now());
}

Result<pb::PutTicket> Puts::begin(const pb::BeginPuts& request) {
  TRY(check_put_in_advance(catalog_.store(), request));
  if (request.upload().empty()) {
    return begin_in(
        [&](const Group& group) {
          return request.group() == 0 || (group.id == request.group() && is_staying(group));
        },
        request, Growth::adds_data);
  }
  const pb::Write record =
      TRY(find_upload(catalog_.store(), UploadKey::from_path(request.upload())));
  TRY(check_upload_may_change(*catalog_.state(), record));
  // A full cluster must still be able to complete an upload, whose manifest has no data.
  return begin_in(only(record.group()), request,
                  request.bytes() == 0 ? Growth::none : Growth::adds_data);
}

Result<pb::PutTicket> Puts::begin_in(const GroupFilter& is_eligible, const pb::BeginPuts& request,
                                     Growth growth) {
  const uint32_t count = request.count();
  if (count == 0 || count > limits::put_batch_objects) {
    return fail(ErrorKind::invalid, "a batch has 1 to {} puts", limits::put_batch_objects);
  }
  if (leases_.with([](auto& leases) { return leases.size(); }) + count > limits::max_pending_puts) {
    return fail(ErrorKind::unavailable, "{} puts are under way, which is the limit; try again",
                limits::max_pending_puts);
  }
  if (are_all_groups_full()) assigner_.await_next_group();
  std::unique_lock lock(admission_mutex_);
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  const Admission admission = TRY(admit(*state, members, is_eligible, request, growth));
  const Group& group = state->group(admission.group);
  const Encoding encoding =
      TRY(request.copy_of().empty()
              ? choose_encoding(request, group, members, admission.targets, turn_++)
              : encoding_of_copy(catalog_.store(), *state, request.copy_of(), admission,
                                 spare_space_.slot_limit(*state, members, Clock::now())));
  const pb::LedgerEntry& basis = encoding.basis;
  const Matrix matrix = *Matrix::from_bytes(basis.basis().matrix(), group.code.columns());

  pb::PutTicket ticket;
  ticket.set_cluster(state->cluster.id());
  ticket.set_group(group.id);
  *ticket.mutable_code() = group.layout.code();
  ticket.set_packet_bytes(encoding.packet_bytes);
  for (const ShardLocation& shard : encoding.targets) {
    pb::Place& place = *ticket.add_places() = place_of(*state, group, members, shard);
    place.set_current(group.is_current(shard));
    place.set_coefficients((group.generator[shard.slot] * matrix).bytes());
  }
  for (uint32_t i = 0; i < count; ++i) ticket.add_writes(time_ordered_id());
  std::sort(ticket.mutable_writes()->begin(), ticket.mutable_writes()->end());
  leases_.with([&](auto& leases) {
    for (const Id& id : ticket.writes()) leases[id] = {group.id, limits::put_lease_time};
    // The puts of a batch end together, so the first lease carries the whole reservation.
    leases[ticket.writes(0)].reserved = admission.need;
    leases[ticket.writes(0)].announced_bytes = request.bytes();
    leases[ticket.writes(0)].upload = request.upload();
  });
  lock.unlock();
  const Result<> recorded =
      catalog_.update([&](Transaction& change) { return record_pending(change, ticket, basis); });
  if (recorded) return ticket;
  end_leases(ticket.writes());
  // If the group was closed after it was chosen, start again. It will not be chosen a second time.
  if (catalog_.state()->group(group.id).record.closed())
    return begin_in(is_eligible, request, growth);
  return recorded.error();
}

void Puts::end_leases(const google::protobuf::RepeatedPtrField<Id>& writes) {
  leases_.with([&](auto& leases) {
    for (const Id& id : writes) leases.erase(id);
  });
}

Result<> Puts::renew(const pb::WriteIds& ids) {
  const Snapshot state = catalog_.state();
  return leases_.with([&](auto& leases) -> Result<> {
    for (const Id& id : ids.writes()) {
      if (!leases.contains(id)) return aborted();
      Lease& lease = leases[id];
      lease.left = limits::put_lease_time;
      if (!ids.has_sent_bytes() || lease.announced_bytes == 0) continue;
      const uint64_t bytes =
          bytes_to_reserve(lease.announced_bytes, ids.sent_bytes(), Clock::now() - lease.began);
      lease.reserved = space_needed(state->group(lease.group).code, bytes, ids.writes_size());
    }
    return {};
  });
}

void Puts::note_unreached(const Id& write, const google::protobuf::RepeatedPtrField<Id>& nodes) {
  const Time began = leases_.with(
      [&](auto& leases) { return leases.contains(write) ? leases[write].began : Time(); });
  for (const Id& node : nodes) membership_.note_client_connect(node, false, Clock::now() - began);
}

Result<> Puts::abort(const pb::WriteIds& ids) {
  if (!ids.writes().empty()) note_unreached(ids.writes(0), ids.unreachable_nodes());
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    for (const Id& id : ids.writes()) {
      const auto write = TRY(load<pb::Write>(change, keys::pending + id));
      if (!write) continue;
      change.erase(keys::pending + id);
      TRY(change.delete_write(*write, false));
    }
    return {};
  }));
  end_leases(ids.writes());
  return {};
}

Result<pb::Committed> Puts::commit(const pb::CommitPuts& request, const pb::Version* expected) {
  TRY(check_unannounced_bytes(request));
  pb::Committed committed;
  committed.set_modified_unix_ms(unix_milliseconds());
  std::map<Id, pb::VersionInfo> versions;
  const auto record = [&](Transaction& change, const pb::Write& write,
                          const ShardLocations& shard_locations) -> Result<> {
    TRY(check_version(change, write.object().name(), expected));
    versions[write.id()] =
        TRY(commit_object(change, write, shard_locations, committed.modified_unix_ms(),
                          {request.unlisted_parts().begin(), request.unlisted_parts().end()}));
    return {};
  };
  TRY(commit_by(record, request));
  for (const pb::Write& write : request.writes()) {
    pb::VersionInfo& version = *committed.add_versions() = versions[write.id()];
    if (versions[write.id()].is_latest()) continue;
    // This is a repeated commit, or that of a reserved name.
    if (const auto stored =
            TRY(load_write(catalog_.store(), keys::write(request.group(), write.id()))))
      version.set_id(version_in(stored->object().name()));
  }
  return committed;
}

bool Puts::is_adding_to(const UploadKey& upload) {
  return leases_.with([&](const auto& leases) {
    return std::ranges::any_of(
        leases, [&](const auto& entry) { return entry.second.upload == upload.path(); });
  });
}

Result<> Puts::commit_by(const Record& record, const pb::CommitPuts& request) {
  const uint32_t group = request.group();
  for (const pb::ShardLocation& shard : request.shard_locations())
    membership_.note_client_connect(shard.node(), true, {});
  if (!request.writes().empty())
    note_unreached(request.writes(0).id(), request.unreachable_nodes());
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    if (!change.state().groups.contains(group)) return aborted();
    for (const pb::Write& sent : request.writes()) {
      auto pending = TRY(load<pb::Write>(change, keys::pending + sent.id()));
      if (pending && pending->group() == group) {
        const ShardLocations shard_locations =
            TRY(check_shard_locations(change.state(), change.state().group(group), request));
        *pending->mutable_object() = sent.object();
        if (&sent == &request.writes(0)) TRY(check_required_names(change, request));
        TRY(record(change, *pending, shard_locations));
        change.erase(keys::pending + sent.id());
      } else if (!TRY(was_committed(change, group, sent.id()))) {
        return aborted();
      }
    }
    return {};
  }));
  leases_.with([&](auto& leases) {
    for (const pb::Write& write : request.writes()) leases.erase(write.id());
  });
  for (const Id& node : request.slow_nodes()) membership_.note_slow(node);
  TRY(await_ledger(replicator_, membership_, catalog_.state()->group(group)));
  // If this fails, housekeeping tries again.
  best_effort(delete_superseded(catalog_, durability_of(replicator_), readers_));
  return {};
}

Result<> Puts::expire(Duration elapsed) {
  pb::WriteIds expired;
  leases_.with([&](auto& leases) {
    for (auto& [id, lease] : leases) {
      if (replicator_.is_active(lease.group)) lease.left -= elapsed;
      if (lease.left < Duration()) expired.add_writes(id);
    }
  });
  return expired.writes().empty() ? Result<>() : abort(expired);
}

}  // namespace mendcast::controller
