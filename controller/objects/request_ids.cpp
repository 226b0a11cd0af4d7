#include "controller/objects/request_ids.h"

namespace mendcast::controller {

Result<std::optional<pb::Cursor>> find_request(Transaction& change, const Id& request) {
  if (request.empty()) return std::optional<pb::Cursor>();
  // During an upgrade, the first attempt may have gone to a leader of version 1.0.
  if (TRY(change.get(keys::old_removals + request.substr(0, 2))) == request)
    return std::optional(pb::Cursor());
  return load<pb::Cursor>(change, keys::requests + request);
}

void record_request(Transaction& change, const Id& request, uint32_t group) {
  if (request.empty()) return;
  pb::Cursor position;
  position.set_group(group);
  position.set_sequence(change.state().group(group).record.sequence());
  change.put(keys::requests + request, position.SerializeAsString());
}

Result<> expire_request_ids(Catalog& catalog, uint64_t sequence) {
  if (sequence == 0) return {};
  TRY(catalog.update_each(keys::old_removals, [](Transaction& change, const kv::Entry& entry) {
    change.erase(entry.key);
    return Result<>();
  }));
  return catalog.update_each(keys::requests,
                             [&](Transaction& change, const kv::Entry& entry) -> Result<> {
                               if (TRY(parse<pb::Cursor>(entry.value)).sequence() <= sequence)
                                 change.erase(entry.key);
                               return {};
                             });
}

}  // namespace mendcast::controller
