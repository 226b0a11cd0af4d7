#include "client/cluster/read_pace.h"

#include <algorithm>

#include "common/base/units.h"

namespace mendcast::client {
namespace {

constexpr Duration late_time = 5ms;
constexpr int much = 4;  // times as slow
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

std::vector<pb::Place> ReadPace::note(const pb::Place& place, uint64_t bytes, Duration waited,
                                      int k, Time now) {
  Tally& own = tallies_[place.address()];
  own.add(bytes, waited);
  all_.add(bytes, waited);
  // One late read may be a hiccup.
  if (own.waited >= (own.late_reads > 1 ? limits::read_lag_time : limits::read_stall_time)) {
    if (stands_out(place.address()))
      suspects_[place.address()] = {place, own.cost(), all_,
                                    now + limits::slow_node_penalty_time / 2};
    tallies_.clear();
    all_ = {};
  }

  std::erase_if(suspects_, [&](const auto& entry) { return entry.second.until < now; });
  // While the other shards come from full buffers, a new one has the link to itself: a gain of k.
  std::vector<pb::Place> slow;
  for (auto& [address, suspect] : suspects_) {
    if (suspect.is_reported ||
        all_.bytes < std::max(min_proof_bytes, 2 * suspect.all_before.bytes) ||
        all_.cost() * std::max(much, 2 * k) > suspect.all_before.cost())
      continue;
    suspect.is_reported = true;
    slow.push_back(suspect.place);
  }
  return slow;
}

bool ReadPace::stands_out(const std::string& address) const {
  const Tally& own = tallies_.at(address);
  return own.waited >= own.reads * late_time &&
         (tallies_.size() == 1 || std::ranges::any_of(tallies_, [&](const auto& other) {
            return other.second.cost() * much < own.cost();
          }));
}

double ReadPace::penalty(const std::string& address, Time now) const {
  const auto found = suspects_.find(address);
  return found == suspects_.end() || found->second.until < now ? 0 : found->second.penalty;
}

}  // namespace mendcast::client
