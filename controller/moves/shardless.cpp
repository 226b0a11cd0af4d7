#include "controller/moves/shardless.h"

#include "common/base/crypto.h"
#include "controller/moves/staging.h"

namespace mendcast::controller {

Result<> move_shardless_writes(Catalog& catalog, uint32_t source, uint32_t target) {
  return catalog.update_each(
      keys::shardless(source), [&](Transaction& change, const kv::Entry& index) -> Result<> {
        if (!change.state().groups.contains(target) || change.state().group(target).record.closed())
          return fail(ErrorKind::unavailable, "group {} has just been closed", target);
        const std::optional<pb::Write> original = TRY(load_write(change, index.value));
        if (!original ||
            !TRY(load_if_current(change.store(), original->object().name(), original->id())))
          return {};
        pb::Write copy = *original;
        copy.set_id(time_ordered_id());
        copy.set_group(target);
        TRY(change.place(copy, ShardLocations()));
        return change.commit_move(*original, std::move(copy));
      });
}

}  // namespace mendcast::controller
