// The repair settings, which the operator may change at each start of the controller, and some of
// them with SIGHUP. The erasure code is not among them, because it is stored in the catalog.
#pragma once

#include "common/base/limits.h"
#include "common/rpc/address.h"
#include "common/theory/strategy.h"

namespace mendcast::controller {

/// The durations that direct repair. Those that wait for a node or a link are for a clean network,
/// and are extended by the measured loss and delay.
struct Timeouts {
  /// Nodes report about once for each megabyte of repair traffic, but at least this often.
  Duration max_report_interval = 4s;
  /// A link is taken for broken when it has carried nothing for this long.
  Duration silent_link = 2s;
  /// A batch or a survey waits at least this long before it does without a node that is silent or
  /// slow. It waits longer if going on without the node costs more time than that.
  Duration stall = 8s;
  /// How long a probe measures the speed of the links.
  Duration burst = 400ms;
  /// The time that one batch should take.
  Duration batch = 5min;
  /// How often a running batch is compared with the alternatives, and the meter is saved.
  Duration review = 1s;
  /// How often a node in a job hears from the controller. Before protocol 3, nodes give up at 10 s.
  Duration keepalive = 2min;
  Duration legacy_keepalive = 1s;
  /// The bounds of the exponential backoff after a failure.
  Duration first_retry = 100ms;
  Duration longest_retry = 5s;
  /// How long plans avoid a node that has failed a job, a link that is broken, and a node that is
  /// slow or sends corrupt rows. A lasting fault is avoided for as long as it has lasted, up to
  /// `max_avoidance`.
  Duration avoid_node = 2s;
  Duration avoid_link = 1min;
  Duration avoid_unfit_node = 1min;
  Duration max_avoidance = 10min;
  /// How long datagrams keep the default size after larger ones have not got through.
  Duration avoid_jumbo = 1h;

  constexpr bool is_consistent() const {
    return silent_link < stall && 2 * max_report_interval <= stall && burst < silent_link &&
           stall < avoid_link && avoid_node < stall && stall < batch &&
           4 * keepalive < limits::job_controller_timeout;
  }
};
static_assert(Timeouts().is_consistent());

struct RepairSettings {
  /// The strategy that the operator has named. Without one, each round takes the least airtime.
  std::optional<Strategy> named_strategy;
  Duration fail_after = 60s;
  std::optional<Duration> deadline = 24h;
  /// How many further losses of nodes a group must always survive. If it is set, `deadline` is not
  /// used.
  std::optional<int> tolerate;
  uint64_t bytes_per_second = 0;     ///< 0 means no limit.
  std::optional<Address> multicast;  ///< See addresses.h for the default.
  Timeouts timeouts;

  Strategy strategy() const { return named_strategy.value_or(Strategy::broadcast); }
};

}  // namespace mendcast::controller
