#include "controller/objects/metadata_update.h"

#include "common/base/text.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {

Result<> check_version(Transaction& change, const std::string& name, const pb::Version* expected) {
  if (expected == nullptr) return {};
  const pb::Write current = TRY(load_named(change, name)).value_or(pb::Write());
  if (current.id() == expected->write() && current.order() == expected->order()) return {};
  return fail(ErrorKind::condition_failed, "'{}' was changed by another request", escape(name));
}

Result<> update_metadata(Catalog& catalog, const Membership& membership,
                         const LedgerReplicator& replicator, const pb::Object& object,
                         const pb::Version& expected) {
  TRY(check_object(object));
  uint32_t group = 0;
  TRY(catalog.update([&](Transaction& change) -> Result<> {
    TRY(check_version(change, object.name(), &expected));
    std::optional<pb::Write> write = TRY(load_named(change, object.name()));
    if (!write) return no_such_object(object.name());
    group = write->group();
    TRY(check_writable(replicator, change.state().group(group), membership.view()));
    pb::Object& stored = *write->mutable_object();
    *stored.mutable_metadata() = object.metadata();
    *stored.mutable_headers() = object.headers();
    *stored.mutable_tags() = object.tags();
    stored.set_modified_unix_ms(object.modified_unix_ms());
    TRY(change.append_write(*std::move(write)));
    return {};
  }));
  return await_ledger(replicator, membership, catalog.state()->group(group));
}

}  // namespace mendcast::controller
