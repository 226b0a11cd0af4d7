#include "controller/objects/removal.h"

#include "common/base/units.h"
#include "controller/objects/object_changes.h"
#include "controller/objects/request_ids.h"
#include "controller/objects/versions.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {
namespace {

// The first attempt's reply is not stored, so a repeated request reports the markers that are there
// now.
Result<> report_markers(Transaction& change, const pb::Remove& request, pb::Committed& committed) {
  for (const std::string& name : request.names()) {
    pb::VersionInfo& version = *committed.add_versions();
    const std::optional<pb::Write> write = TRY(load_selected(change.store(), name));
    if (!write || !write->object().is_delete_marker()) continue;
    version.set_id(version_id_of(write->object().name()));
    version.set_is_delete_marker(true);
  }
  return {};
}

}  // namespace
Result<> await_removals(const State& state, const Membership& membership,
                        const LedgerReplicator& replicator) {
  std::optional<Result<>> writable;
  for (const auto& [id, group] : state.groups) {
    if (!writable || !*writable) writable = check_writable(replicator, group, membership.view());
  }
  TRY(writable.value_or(Result<>()));
  for (const auto& [id, group] : state.groups) {
    const uint64_t last = group.record.last_removal();
    if (last > 0 && !replicator.is_durable(id, last))
      TRY(await_ledger(replicator, membership, group));
  }
  return {};
}

Result<pb::Committed> remove_objects(Catalog& catalog, const Membership& membership,
                                     const LedgerReplicator& replicator, ReadLeases& readers,
                                     const pb::Remove& request, const RemovalFilter& filter) {
  const auto& names = request.names();
  const Id& id = request.request();
  if (names.empty() || std::cmp_greater(names.size(), limits::page_entries))
    return fail(ErrorKind::invalid, "1 to {} objects can be removed at once", limits::page_entries);

  pb::Committed committed;
  std::set<uint32_t> groups;
  bool any_missing = false, is_repeat = false;
  TRY(catalog.update([&](Transaction& change) -> Result<> {
    is_repeat = TRY(find_request(change, id)).has_value();
    if (is_repeat) return report_markers(change, request, committed);
    const MembershipView members = membership.view();
    const Deletion deletion{{unix_milliseconds(), request.bypasses_governance()},
                            request.marks_missing(),
                            [&] { return choose_ledger(replicator, change.state(), members); },
                            [&](const pb::Write& write) { return readers.release(write); }};
    for (const std::string& name : names) {
      const bool is_wanted = !filter || TRY(filter(change, name));
      Deleted deleted = is_wanted ? TRY(delete_object(change, name, deletion)) : Deleted();
      any_missing = any_missing || deleted.groups.empty();
      groups.merge(deleted.groups);
      *committed.add_versions() = deleted.version;
    }
    for (const uint32_t group : groups)
      TRY(check_writable(replicator, change.state().group(group), members));
    if (!groups.empty()) record_request(change, id, *groups.begin());
    return {};
  }));
  if (is_repeat || any_missing) TRY(await_removals(*catalog.state(), membership, replicator));
  if (groups.empty() && !is_repeat) return no_such_object(names[0]);
  for (const uint32_t group : groups)
    TRY(await_ledger(replicator, membership, catalog.state()->group(group)));
  return committed;
}

}  // namespace mendcast::controller
