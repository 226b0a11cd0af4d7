#include "controller/objects/metadata_update.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "controller/objects/object_changes.h"
#include "controller/objects/request_ids.h"
#include "controller/objects/versions.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {

Result<> check_version(Transaction& change, const std::string& name, const pb::Version* expected) {
  if (expected == nullptr) return {};
  const pb::Write current = TRY(load_visible(change.store(), name)).value_or(pb::Write());
  if (current.id() == expected->write() && current.order() == expected->order()) return {};
  return fail(ErrorKind::condition_failed, "'{}' was changed by another request",
              escape(display_name(name)));
}

Result<pb::Committed> update_metadata(Catalog& catalog, const Membership& membership,
                                      const LedgerReplicator& replicator,
                                      const pb::ChangeIf& request) {
  pb::Object object = request.update_metadata();
  TRY(check_object(object));
  uint32_t group = 0;
  pb::Committed committed;
  TRY(catalog.update([&](Transaction& change) -> Result<> {
    if (const auto earlier = TRY(find_request(change, request.request()))) {
      group = earlier->group();
      return {};
    }
    TRY(check_version(change, object.name(), &request.expected()));
    std::optional<pb::Write> write = TRY(load_visible(change.store(), object.name()));
    if (!write) return no_such_object(object.name());
    group = write->group();
    TRY(check_writable(replicator, change.state().group(group), membership.view()));
    // A client asks for a new modification time by changing the field. The controller's clock
    // supplies the value.
    if (object.modified_unix_ms() != write->object().modified_unix_ms())
      object.set_modified_unix_ms(unix_milliseconds());
    committed.set_modified_unix_ms(object.modified_unix_ms());
    TRY(update_object(change, *std::move(write), object,
                      {unix_milliseconds(), request.bypasses_governance()}));
    record_request(change, request.request(), group);
    return {};
  }));
  // If the group has been retired since, the change has moved with its object and is durable.
  const Snapshot state = catalog.state();
  if (state->groups.contains(group)) TRY(await_ledger(replicator, membership, state->group(group)));
  return committed;
}

}  // namespace mendcast::controller
