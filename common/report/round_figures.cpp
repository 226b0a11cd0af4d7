#include "common/report/round_figures.h"

#include <algorithm>

#include "common/base/bytes.h"

namespace mendcast::report {

uint64_t bound_bytes(const pb::Round& round) {
  if (round.capacity() == 0) return 0;
  return divide_up<uint64_t>(round.data_bytes() * round.bound_packets(), round.capacity());
}

double tau(const pb::Round& round, uint64_t bytes) {
  if (round.data_bytes() == 0) return 0;
  return static_cast<double>(bytes) / round.newcomers_size() /
         static_cast<double>(round.data_bytes());
}

uint64_t overhead_bytes(const pb::Round& round) {
  return round.wire_bytes() -
         std::min(round.wire_bytes(), round.payload_bytes() + round.retransmit_bytes());
}

double progress(const pb::Round& round) {
  const auto sent = static_cast<double>(round.data_bytes() + round.batch_progress_bytes());
  return std::min(sent / std::max<uint64_t>(round.planned_bytes(), 1), 0.99);
}

// Rounds recorded by version 1.0 have no reason, and knew only one.
std::string multicast_problem(const pb::Round& round) {
  const bool is_unexplained = round.multicast_failed() && round.multicast_problem().empty();
  return is_unexplained ? "multicast is not getting through" : round.multicast_problem();
}

void add_to(pb::RoundTotals& totals, const pb::Round& round) {
  ++(*totals.mutable_outcomes())[round.outcome()];
  totals.set_data_bytes(totals.data_bytes() + round.data_bytes());
  totals.set_bound_bytes(totals.bound_bytes() + bound_bytes(round));
  totals.set_payload_bytes(totals.payload_bytes() + round.payload_bytes());
  totals.set_retransmit_bytes(totals.retransmit_bytes() + round.retransmit_bytes());
  totals.set_read_bytes(totals.read_bytes() + round.read_bytes());
  totals.set_overhead_bytes(totals.overhead_bytes() + overhead_bytes(round));
}

}  // namespace mendcast::report
