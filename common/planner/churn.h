// Simulates a group on devices that leave and return, to estimate its repair traffic. It uses the
// real planner, but no data. Every absence outlasts --fail-after, no deadline runs, and rounds take
// no time. A device that has left for good is replaced by an empty one after an ordinary absence.
#pragma once

#include "common/base/limits.h"
#include "common/theory/code.h"

namespace mendcast {

struct ChurnModel {
  int devices = 0;               ///< The group's nodes and its spares.
  double absent_share = 0.02;    ///< The share of the time for which a device is away.
  double permanent_share = 0.1;  ///< The share of departures that are for good.
  Duration mean_absence = 1h;
  double daily_writes = 0;  ///< The share of the data that is replaced by new writes each day.
  int departures = 1000;
};

/// Traffic is in multiples of the size of the data.
struct ChurnTraffic {
  int rounds = 0;
  int reinstatements = 0;
  double round_traffic = 0;
  double backfill_traffic = 0;

  double total() const { return round_traffic + backfill_traffic; }
};

enum class ChurnPolicy {
  keep,     ///< Returned nodes keep their shards and are reinstated, as in the controller.
  discard,  ///< Returned nodes become empty spares.
  oracle,   ///< Only the departures that are for good are repaired.
};

/// The same seed gives every policy the same departures.
Result<ChurnTraffic> simulate_churn(const Code& code, const ChurnModel& model, ChurnPolicy policy,
                                    uint64_t seed);

}  // namespace mendcast
