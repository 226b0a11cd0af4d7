#include "controller/objects/uploads.h"

#include "controller/objects/locks.h"

namespace mendcast::controller {

Result<> check_upload_may_change(const State& state, const pb::Write& record) {
  if (state.cluster.format() < protected_format ||
      put_order(record) >> limits::epoch_shift >= state.cluster.forced_epoch())
    return {};
  return check_locks_are_known(state, "continue or abort an earlier upload");
}

Result<> admit_to_upload(Transaction& change, const pb::Write& write,
                         const std::set<uint32_t>& unlisted_parts) {
  const std::optional<UploadKey> upload = parent_upload(write.object());
  if (!upload) return {};
  const pb::Write record = TRY(find_upload(change, *upload));
  TRY(check_upload_may_change(change.state(), record));
  if (record.group() != write.group())
    return fail(ErrorKind::conflict, "the upload has just been moved to another group; try again");
  if (!write.object().has_assembly()) return {};

  for (const uint32_t number : unlisted_parts) {
    if (const auto part = TRY(load_named(change, PartKey{*upload, number}.encode())))
      TRY(change.delete_without_parts(*part, true));
  }
  const pb::Assembly actual = TRY(assembly_of(change.store(), *upload));
  if (actual.SerializeAsString() != write.object().assembly().SerializeAsString())
    return fail(ErrorKind::conflict,
                "a part was uploaded during the completion; complete the upload again");
  return change.delete_without_parts(record, true);
}

}  // namespace mendcast::controller
