#include "controller/repair/probe.h"

namespace mendcast::controller {

std::vector<Stream> streams_of(const Assignment& assignment) {
  std::vector<Stream> streams;
  for (const Transfer& transfer : assignment.plan.transfers) {
    Stream& stream = streams.emplace_back();
    stream.is_relayed = !transfer.inputs.empty();
    stream.sender =
        (stream.is_relayed ? assignment.targets : assignment.sources)[transfer.sender].node;
    for (const int target : transfer.receivers)
      stream.receivers.push_back(assignment.targets[target].node);
  }
  return streams;
}

std::vector<Stream> as_unicast(const std::vector<Stream>& streams) {
  std::vector<Stream> unicast;
  for (const Stream& stream : streams) {
    for (const Id& receiver : stream.receivers)
      unicast.push_back({stream.sender, {receiver}, stream.is_relayed});
  }
  return unicast;
}

}  // namespace mendcast::controller
