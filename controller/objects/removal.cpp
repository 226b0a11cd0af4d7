#include "controller/objects/removal.h"

#include "controller/objects/metadata_update.h"
#include "controller/objects/request_ids.h"
#include "controller/objects/uploads.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {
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

Result<> remove_objects(Catalog& catalog, const Membership& membership,
                        const LedgerReplicator& replicator, ReadLeases& readers,
                        const pb::Remove& request, const pb::Version* expected) {
  const auto& names = request.names();
  const Id& id = request.request();
  if (names.empty() || std::cmp_greater(names.size(), limits::page_entries))
    return fail(ErrorKind::invalid, "1 to {} objects can be removed at once", limits::page_entries);
  std::set<uint32_t> groups;
  bool any_missing = false, is_repeat = false;
  TRY(catalog.update([&](Transaction& change) -> Result<> {
    is_repeat = TRY(find_request(change, id)).has_value();
    if (is_repeat) return {};
    for (const std::string& name : names) {
      TRY(check_version(change, name, expected));
      const std::optional<pb::Write> write = TRY(load_named(change, name));
      any_missing = any_missing || !write;
      if (!write) continue;
      if (const auto part = parse_as<PartKey>(name)) TRY(find_upload(change, part->upload));
      if (groups.insert(write->group()).second)
        TRY(check_writable(replicator, change.state().group(write->group()), membership.view()));
      // A write that is being read loses its name now, and is deleted when its last lease ends.
      TRY(readers.release(*write) ? change.delete_write(*write, true) : change.unlink_name(*write));
    }
    if (!groups.empty()) record_request(change, id, *groups.begin());
    return {};
  }));
  if (is_repeat) return await_removals(*catalog.state(), membership, replicator);
  if (any_missing) TRY(await_removals(*catalog.state(), membership, replicator));
  if (groups.empty()) return no_such_object(names[0]);
  for (const uint32_t group : groups)
    TRY(await_ledger(replicator, membership, catalog.state()->group(group)));
  return {};
}

}  // namespace mendcast::controller
