// The ways to repair, and what each of them sends.
#pragma once

#include <array>

#include "common/theory/code.h"

namespace mendcast {

enum class Strategy {
  broadcast,    ///< Each helper multicasts once.
  cooperative,  ///< Helpers unicast to each newcomer, and the newcomers exchange.
  single,       ///< Each failure is repaired at once, alone.
  centralized,  ///< Helpers send to one newcomer, which forwards the others' rows.
  whole_file,   ///< k helpers multicast all that they hold, as Reed-Solomon would at best.
  unicast,      ///< The broadcast plan, sent to each newcomer in turn.
};

inline constexpr std::array all_strategies = {Strategy::broadcast,  Strategy::cooperative,
                                              Strategy::single,     Strategy::centralized,
                                              Strategy::whole_file, Strategy::unicast};

std::string to_string(Strategy strategy);
Result<Strategy> parse_strategy(std::string_view name);

/// Whether it does where there are several newcomers.
bool multicasts(Strategy strategy);

/// Whether `code` can run `strategy`. If not, the error says which alpha can.
Result<> check_strategy(const Code& code, Strategy strategy);

/// What one helper sends to one destination; nothing if the strategy cannot be run so.
std::optional<RepairCost> helper_cost(const Code& code, Strategy strategy, int newcomers,
                                      int available);

/// Packets on the wire for each stripe. `single` counts each failure as coming by itself.
std::optional<int> packets_sent(const Code& code, Strategy strategy, int newcomers, int available);

Strategy cheapest_without_multicast(const Code& code, int newcomers, int available);

}  // namespace mendcast
