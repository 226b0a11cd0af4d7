// The repair strategies, and the traffic that each one causes.
#pragma once

#include <array>

#include "common/theory/code.h"

namespace mendcast {

enum class Strategy {
  broadcast,    ///< Each helper multicasts once.
  cooperative,  ///< Helpers unicast to each newcomer, and the newcomers then exchange packets.
  single,       ///< Each failure is repaired immediately, by itself.
  centralized,  ///< Helpers send to one newcomer, which forwards the others' rows.
  whole_file,   ///< k helpers multicast their whole shards, the best case for Reed-Solomon.
  unicast,      ///< The broadcast plan, sent to each newcomer in turn.
};

inline constexpr std::array all_strategies = {Strategy::broadcast,  Strategy::cooperative,
                                              Strategy::single,     Strategy::centralized,
                                              Strategy::whole_file, Strategy::unicast};

std::string to_string(Strategy strategy);
Result<Strategy> parse_strategy(std::string_view name);

/// Returns true if `strategy` uses multicast when there are several newcomers.
bool multicasts(Strategy strategy);

/// Checks that `code` supports `strategy`. If not, the error suggests an alpha and beta that do.
Result<> check_strategy(const Code& code, Strategy strategy);

/// Returns the number of helpers, and the packets that each one sends to one destination. Returns
/// std::nullopt if `strategy` cannot repair `newcomers` slots with `available` helpers.
std::optional<RepairCost> helper_cost(const Code& code, Strategy strategy, int newcomers,
                                      int available);

/// Returns the total packets sent per stripe, or std::nullopt if `strategy` cannot run. For
/// `single`, each failure is counted as if it had happened alone.
std::optional<int> packets_sent(const Code& code, Strategy strategy, int newcomers, int available);

}  // namespace mendcast
