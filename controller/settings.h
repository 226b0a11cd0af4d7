// What the operator chooses anew at each start. The code is not here: the catalog keeps it.
#pragma once

#include "common/base/limits.h"
#include "common/theory/strategy.h"

namespace mendcast::controller {

struct Settings {
  Strategy strategy = Strategy::broadcast;
  Duration fail_after = 60s;
  std::optional<Duration> repair_deadline = 24h;
  uint64_t repair_bytes_per_second = 0;  ///< 0: no limit.
  std::string multicast = "239.255.77.1:7402";
  std::optional<Duration> scrub_interval = 7 * 24h;
  uint64_t scrub_bytes_per_second = 16 * MiB;  ///< For each node.
  std::optional<Duration> upload_expiry = 7 * 24h;
};

}  // namespace mendcast::controller
