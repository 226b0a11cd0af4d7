// How long each failed holder has been silent is kept in the catalog, so that a restart of the
// controller does not put off --repair-deadline.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// One thread.
class SilenceRecorder {
 public:
  SilenceRecorder(Catalog& catalog, Membership& membership)
      : catalog_(catalog), membership_(membership) {}

  /// Starts the clock of every node that the catalog knows, from what was recorded.
  void restore();
  /// Records the silences now and then. `elapsed` is the time since the last call.
  Result<> sweep(Duration elapsed);

 private:
  Catalog& catalog_;
  Membership& membership_;
  Duration since_record_{};
};

}  // namespace mendcast::controller
