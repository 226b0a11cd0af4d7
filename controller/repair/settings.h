// What the operator chooses for repair, anew at each start. The catalog keeps the code.
#pragma once

#include "common/base/limits.h"
#include "common/theory/strategy.h"

namespace mendcast::controller {

struct RepairSettings {
  Strategy strategy = Strategy::broadcast;
  Duration fail_after = 60s;
  std::optional<Duration> deadline = 24h;
  uint64_t bytes_per_second = 0;  ///< 0: no limit.
  std::string multicast = "239.255.77.1:7402";
};

}  // namespace mendcast::controller
