#include "client/cluster/read_pace.h"

#include <algorithm>

#include "common/base/units.h"

namespace mendcast::client {
namespace {

// A read that waits at least this long counts as late.
constexpr Duration late_time = 5ms;
constexpr int slowness_factor = 4;  // The ratio of speeds that counts as much slower.
// At least this much must be read, after a node becomes a suspect, to confirm that it is slow.
constexpr uint64_t min_proof_bytes = 4 * MiB;

}  // namespace

void ReadPace::Tally::add(uint64_t more_bytes, Duration more_time) {
  bytes += more_bytes;
  waited += more_time;
  ++reads;
  late_reads += more_time >= late_time ? 1 : 0;
}

double ReadPace::Tally::cost() const {
  return to_seconds(waited) / static_cast<double>(std::max<uint64_t>(bytes, 1));
}

std::vector<pb::Place> ReadPace::record(const pb::Place& place, uint64_t bytes, Duration waited,
                                        int k, Time now) {
  Tally& tally = tallies_[place.address()];
  tally.add(bytes, waited);
  all_.add(bytes, waited);
  // A single late read may be a transient delay, so it has a higher threshold.
  if (tally.waited >=
      (tally.late_reads > 1 ? limits::slow_read_threshold : limits::read_stall_timeout)) {
    if (is_outlier(place.address()))
      suspects_[place.address()] = {place, tally.cost(), all_,
                                    now + limits::slow_node_penalty_time / 2};
    tallies_.clear();
    all_ = {};
  }

  std::erase_if(suspects_, [&](const auto& entry) { return entry.second.until < now; });
  // A speed-up of k proves nothing: while the other shards are read from full socket buffers, a
  // newly opened one has the link to itself. So the speed-up must be at least 2k.
  std::vector<pb::Place> slow;
  for (auto& [address, suspect] : suspects_) {
    if (suspect.is_reported ||
        all_.bytes < std::max(min_proof_bytes, 2 * suspect.all_before.bytes) ||
        all_.cost() * std::max(slowness_factor, 2 * k) > suspect.all_before.cost())
      continue;
    suspect.is_reported = true;
    slow.push_back(suspect.place);
  }
  return slow;
}

// Returns true if the node's reads are late on average, and it is either the only node measured or
// much slower than another.
bool ReadPace::is_outlier(const std::string& address) const {
  const Tally& tally = tallies_.at(address);
  return tally.waited >= tally.reads * late_time &&
         (tallies_.size() == 1 || std::ranges::any_of(tallies_, [&](const auto& other) {
            return other.second.cost() * slowness_factor < tally.cost();
          }));
}

double ReadPace::penalty(const std::string& address, Time now) const {
  const auto found = suspects_.find(address);
  return found == suspects_.end() || found->second.until < now ? 0 : found->second.penalty;
}

}  // namespace mendcast::client
