#include "common/model/topology.h"

#include <algorithm>

#include "common/base/limits.h"

namespace mendcast {

pb::Topology topology_of(const pb::Job& job) {
  constexpr uint32_t absent = UINT32_MAX;
  pb::Topology topology;
  topology.set_multicast(job.multicast());
  if (!job.sources().empty()) topology.set_group(job.sources(0).slot_generation().group());
  topology.set_you(absent);
  // A node can be several of a job's parties, such as both a source and the target of a salvage.
  const auto add_parties = [&](const auto& parties) {
    std::vector<uint32_t> positions;
    for (const pb::Job::Party& party : parties) {
      const uint32_t next = topology.addresses_size();
      if (party.is_you() && topology.you() == absent) topology.set_you(next);
      positions.push_back(party.is_you() ? topology.you() : next);
      if (positions.back() == next) topology.add_addresses(party.address());
    }
    return positions;
  };
  const std::vector<uint32_t> sources = add_parties(job.sources());
  const std::vector<uint32_t> targets = add_parties(job.targets());
  const auto at = [&](const std::vector<uint32_t>& positions, uint32_t index) {
    return index < positions.size() ? positions[index] : absent;
  };
  for (const pb::Transfer& transfer : job.plan().transfers()) {
    pb::Topology::Stream& stream = *topology.add_streams();
    stream.set_sender(at(transfer.inputs().empty() ? sources : targets, transfer.sender()));
    for (const uint32_t receiver : transfer.receivers())
      stream.add_receivers(at(targets, receiver));
  }
  return topology;
}

Result<> check_topology(const pb::Topology& topology) {
  const auto is_listed = [&](uint32_t node) {
    return std::cmp_less(node, topology.addresses_size());
  };
  const auto is_valid = [&](const pb::Topology::Stream& stream) {
    return is_listed(stream.sender()) && !stream.receivers().empty() &&
           stream.receivers_size() <= limits::max_slots &&
           std::ranges::all_of(stream.receivers(), is_listed);
  };
  if (!is_listed(topology.you()))
    return fail(ErrorKind::invalid, "the job does not include this node");
  if (std::ranges::all_of(topology.streams(), is_valid)) return {};
  return fail(ErrorKind::invalid, "the job's list of streams is malformed");
}

std::optional<int> receiver_number(const pb::Topology& topology,
                                   const pb::Topology::Stream& stream) {
  const auto found = std::ranges::find(stream.receivers(), topology.you());
  if (found == stream.receivers().end()) return std::nullopt;
  return static_cast<int>(found - stream.receivers().begin());
}

int streams_received(const pb::Topology& topology) {
  return static_cast<int>(
      std::ranges::count_if(topology.streams(), [&](const pb::Topology::Stream& stream) {
        return receiver_number(topology, stream).has_value();
      }));
}

bool receives_multicast(const pb::Topology& topology) {
  return std::ranges::any_of(topology.streams(), [&](const pb::Topology::Stream& stream) {
    return is_multicast(stream) && receiver_number(topology, stream);
  });
}

}  // namespace mendcast
