// The rules of object lock: retention periods and legal holds. Times come from the controller's
// clock.
#pragma once

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// The circumstances in which a lock is judged.
struct LockContext {
  int64_t now_unix_ms = 0;
  bool bypasses_governance = false;
};

/// Fails with ErrorKind::locked if this version may not be deleted.
Result<> check_unlocked(const pb::Object& version, const LockContext& context);

/// Fails unless the lock of `version` may be replaced by `wanted`.
Result<> check_lock_change(const pb::Object& version, const pb::Lock& wanted,
                           const pb::BucketSettings& settings, const LockContext& context);

/// Validates the lock of a new version, and gives it the bucket's default retention if it has none.
Result<> lock_new_version(pb::Object& version, const pb::BucketSettings& settings,
                          int64_t now_unix_ms);

/// Fails if a forced start has left out nodes or groups, which may know of a lock that the catalog
/// lacks (rule 8 in docs/history.md). `action` completes the phrase "nobody can".
Result<> check_locks_are_known(const State& state, std::string_view action);

}  // namespace mendcast::controller
