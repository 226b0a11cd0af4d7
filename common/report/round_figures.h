// Statistics derived from the record of a repair round.
#pragma once

#include "proto/controller.pb.h"

namespace mendcast::report {

/// Returns the theoretical minimum traffic to repair the data that the round covered.
uint64_t bound_bytes(const pb::Round& round);
/// Returns `bytes` per newcomer, as a fraction of the data that the round covered.
double tau(const pb::Round& round, uint64_t bytes);
/// Returns the bytes spent on packet headers, receiver reports and control messages.
uint64_t overhead_bytes(const pb::Round& round);
/// Returns the fraction of its data that a running round has sent, capped at 0.99.
double progress(const pb::Round& round);
/// Returns why the round fell back to unicast, or an empty string if it did not.
std::string multicast_problem(const pb::Round& round);

void add_to(pb::RoundTotals& totals, const pb::Round& round);

}  // namespace mendcast::report
