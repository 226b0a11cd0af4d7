// Deletes the versions, delete markers and uploads that their buckets' lifecycle rules have
// expired.
#pragma once

#include <atomic>
#include <functional>
#include <stop_token>

#include "controller/objects/removal.h"

namespace mendcast::controller {

/// Carries out a request as `remove_objects` does.
using Remover = std::function<Result<>(const pb::Remove&, const RemovalFilter&)>;

/// Applies every bucket's rules once, as of `now_unix_ms`. Returns the number of deletes that it
/// requested. A locked version is left until its lock has ended.
Result<uint64_t> apply_lifecycle_rules(Catalog& catalog, const Remover& remove, int64_t now_unix_ms,
                                       std::stop_token stop);

/// Decides when the rules are applied. A pass reads only the catalog, and sends nothing unless
/// something has expired.
class Lifecycle {
 public:
  Lifecycle(Catalog& catalog, Remover remove) : catalog_(catalog), remove_(std::move(remove)) {}

  /// Makes a pass if one is due. Call it periodically, from one thread.
  Result<> run(std::stop_token stop);

  /// Makes the next pass due now. Thread-safe.
  void note_new_rules() { has_new_rules_ = true; }

 private:
  Catalog& catalog_;
  const Remover remove_;
  std::atomic<bool> has_new_rules_ = false;
  Time next_pass_;
};

}  // namespace mendcast::controller
