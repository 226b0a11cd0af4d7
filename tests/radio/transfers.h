// Deterministic simulations of a put and of a get on a radio medium. They run the real PutMachine
// and GetMachine with the default code, over modelled connections.
#pragma once

#include "tests/radio/medium.h"

namespace mendcast::radio {

/// The nodes are the hosts 0 to 10, and a get prefers them in that order.
inline constexpr int client_host = 99;

struct TransferScenario {
  struct Fade {
    int host;
    Duration begins;
    Duration lasts;
  };

  size_t object_bytes = MiB;
  Conditions conditions;
  std::map<int, double> slow_nodes;  ///< The bytes per second that each can send or receive.
  std::vector<Fade> fades;
};

struct TransferOutcome {
  bool has_succeeded = false;
  double cost = 0;  ///< The bytes on the medium for each byte of the object.
  double seconds = 0;
  std::set<int> stragglers;
};

TransferOutcome simulate_put(const TransferScenario& scenario, uint64_t seed);
TransferOutcome simulate_get(const TransferScenario& scenario, uint64_t seed);

}  // namespace mendcast::radio
