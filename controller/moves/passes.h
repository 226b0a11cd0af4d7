// Moves objects out of a group, one batch at a time. It makes repeated passes over the group's
// writes and leaves whatever cannot move now for the next pass, so it needs no work queue.
#pragma once

#include "controller/moves/balance.h"
#include "controller/moves/copier.h"
#include "controller/moves/staging.h"

namespace mendcast::controller {

/// Not thread-safe.
class MovePasses {
 public:
  enum class Progress {
    some,       ///< The pass has advanced, and the caller should continue.
    none_now,   ///< A move has failed, and will be retried later.
    none_left,  ///< A whole pass has found nothing to move.
  };

  MovePasses(Catalog& catalog, const Membership& membership, Puts& puts, Copier& copier)
      : catalog_(catalog), membership_(membership), puts_(puts), copier_(copier) {}

  /// Moves the next batch out of `shift.source`. A target of 0 means a drain: objects may go to any
  /// group that is not draining, and open uploads are moved too.
  Result<Progress> move_some(const Shift& shift, std::stop_token stop);
  /// Returns why an object of the group last failed to move. A pass with no failures clears it.
  std::string blocker(uint32_t source) { return by_source_[source].blocker; }
  /// Removes the staging uploads of moves that will never finish.
  Result<> discard_stale_stagings();
  void reset() { by_source_.clear(); }

 private:
  struct Pass {
    Id after;
    size_t max_objects = limits::put_batch_objects;  // per batch; reduced after a failure
    bool moves_parts = false;                        // Parts move without their owner.
    bool has_moved = false;
    bool has_failed = false;
    std::string blocker;
    Time not_before;
  };

  Result<std::vector<pb::Location>> next_batch(const Shift& shift, Pass& pass);
  Result<> move_with_parts(const pb::Location& owner, const GroupFilter& is_target,
                           std::stop_token stop);
  Result<> discard(const Staging& staging);

  Catalog& catalog_;
  const Membership& membership_;
  Puts& puts_;
  Copier& copier_;
  std::map<uint32_t, Pass> by_source_;
};

}  // namespace mendcast::controller
