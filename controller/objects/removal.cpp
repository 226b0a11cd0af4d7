#include "controller/objects/removal.h"

#include "controller/objects/uploads.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {

Result<> remove_objects(Catalog& catalog, const Membership& membership,
                        const LedgerReplicator& replicator, const std::vector<std::string>& names) {
  if (names.empty() || names.size() > limits::page_entries)
    return fail(ErrorKind::invalid, "1 to {} objects can be removed at once", limits::page_entries);
  std::set<uint32_t> groups;
  TRY(catalog.update([&](Transaction& change) -> Result<> {
    for (const std::string& name : names) {
      const std::optional<pb::Write> write = TRY(load_named(change, name));
      if (!write) continue;
      if (is_reserved(name) && !upload_behind(write->object()).empty())
        TRY(find_upload(change, upload_behind(write->object())));
      if (groups.insert(write->group()).second)
        TRY(check_writable(replicator, change.state().groups.at(write->group()),
                           membership.view()));
      TRY(change.delete_write(*write, true));
    }
    return {};
  }));
  if (groups.empty()) return no_such_object(names[0]);
  for (const uint32_t group : groups)
    TRY(await_ledger(replicator, membership, catalog.state()->groups.at(group)));
  return {};
}

}  // namespace mendcast::controller
