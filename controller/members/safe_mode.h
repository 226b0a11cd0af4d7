// While its catalog is in doubt, the controller changes nothing and serves no objects.
#pragma once

#include <string>

#include "common/base/guarded.h"

namespace mendcast::controller {

/// Any thread may call.
class SafeMode {
 public:
  /// Empty in normal service.
  std::string reason() const { return reason_.copy(); }
  bool is_on() const { return !reason().empty(); }

  /// Gives whether it was off.
  bool enter(std::string reason) {
    return reason_.with([&](std::string& own) {
      const bool was_off = own.empty();
      if (was_off) own = std::move(reason);
      return was_off;
    });
  }
  /// Enters it too, but in place of any earlier reason.
  void explain(std::string reason) { reason_.set(std::move(reason)); }
  void leave() { reason_.set(""); }

 private:
  Guarded<std::string> reason_;
};

}  // namespace mendcast::controller
