// Saves in the catalog how long each failed holder has been silent, so that restarting the
// controller does not postpone --repair-deadline.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Not thread-safe.
class SilenceRecorder {
 public:
  SilenceRecorder(Catalog& catalog, Membership& membership)
      : catalog_(catalog), membership_(membership) {}

  /// Registers every node in the catalog with Membership, along with its saved silence.
  void restore();
  /// Saves the silences, at most once a minute. `elapsed` is the time since the last call.
  Result<> sweep(Duration elapsed);

 private:
  Catalog& catalog_;
  Membership& membership_;
  Duration since_record_{};
};

}  // namespace mendcast::controller
