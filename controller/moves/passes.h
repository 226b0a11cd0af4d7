// Moves objects out of a group, a batch at a time. It goes over the group's writes in passes, and
// leaves what cannot be moved now to the next, so it needs no list of work.
#pragma once

#include "controller/moves/balance.h"
#include "controller/moves/copier.h"
#include "controller/moves/staging.h"

namespace mendcast::controller {

/// One thread.
class Passes {
 public:
  enum class Progress {
    some,
    none_now,
    none_left,  ///< A whole pass has found nothing to move.
  };

  Passes(Catalog& catalog, const Membership& membership, Puts& puts, Copier& copier)
      : catalog_(catalog), membership_(membership), puts_(puts), copier_(copier) {}

  /// With 0 as the target, to any group that stays, and open uploads too.
  Result<Progress> move_some(const Shift& shift, std::stop_token stop);
  /// Why an object of the group was last left behind, until a pass has left none.
  std::string obstacle(uint32_t source) { return by_source_[source].obstacle; }
  /// Removes the staging uploads of moves that will not be finished.
  Result<> discard_stale_stagings();
  void reset() { by_source_.clear(); }

 private:
  struct Pass {
    Id after;
    size_t max_objects = limits::put_batch_objects;  // in a batch; few after a failure
    bool has_moved = false;
    bool has_failed = false;
    std::string obstacle;
    Time not_before;
  };

  Result<std::vector<pb::Location>> next_batch(const Shift& shift, Pass& pass);
  Result<> move_with_parts(const pb::Location& holder, const GroupFilter& is_target,
                           std::stop_token stop);
  Result<> discard(const Staging& staging);

  Catalog& catalog_;
  const Membership& membership_;
  Puts& puts_;
  Copier& copier_;
  std::map<uint32_t, Pass> by_source_;
};

}  // namespace mendcast::controller
