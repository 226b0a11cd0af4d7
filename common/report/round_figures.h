// What follows from a round's record.
#pragma once

#include "proto/controller.pb.h"

namespace mendcast::report {

/// What the theory asks for the bytes that the round covered.
uint64_t bound_bytes(const pb::Round& round);
/// `bytes` for each newcomer, as a share of the bytes that the round covered.
double tau(const pb::Round& round, uint64_t bytes);
/// Headers, reports and control.
uint64_t overhead_bytes(const pb::Round& round);
/// The share of its data that a running round has sent, short of 1.
double progress(const pb::Round& round);

void add_to(pb::RoundTotals& totals, const pb::Round& round);

}  // namespace mendcast::report
