// The repair settings, which the operator may change at each start of the controller. The erasure
// code is not among them, because it is stored in the catalog.
#pragma once

#include "common/base/limits.h"
#include "common/theory/strategy.h"

namespace mendcast::controller {

struct RepairSettings {
  Strategy strategy = Strategy::broadcast;
  Duration fail_after = 60s;
  std::optional<Duration> deadline = 24h;
  uint64_t bytes_per_second = 0;  ///< 0 means no limit.
  std::string multicast = "239.255.77.1:7402";
};

}  // namespace mendcast::controller
