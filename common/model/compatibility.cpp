#include "common/model/compatibility.h"

#include <algorithm>

#include "common/base/version.h"
#include "common/model/convert.h"
#include "common/model/object_key.h"
#include "common/model/topology.h"

namespace mendcast {
namespace {

// Returns the position of `value` in `list`, where it is appended if necessary.
int position_in(std::vector<uint32_t>& list, uint32_t value) {
  if (std::ranges::count(list, value) == 0) list.push_back(value);
  return static_cast<int>(std::ranges::find(list, value) - list.begin());
}

}  // namespace

void fill_in_version(pb::Join& join) {
  pb::NodeRecord& node = *join.mutable_node();
  if (node.protocol() != 0) return;
  node.set_protocol(join.has_replica_state() ? protocol::epochs : protocol::initial);
  node.set_version(unannounced_version);
}

std::optional<pb::ControllerRequest> legacy_form(const pb::ControllerRequest& request,
                                                 const pb::Role& controller) {
  if (controller.protocol() >= protocol::explicit_requests) return std::nullopt;
  pb::ControllerRequest legacy;
  if (request.has_await_removals()) {
    // A controller waits for earlier removals before it answers "not found", and "-" is not a valid
    // name for a bucket.
    legacy.mutable_remove()->add_names(BucketKey{"-"}.encode());
    return legacy;
  }
  if (request.has_await_write()) {
    // Repeating a commit changes nothing, but waits for the ledger again.
    legacy.mutable_commit_puts()->set_group(request.await_write().group());
    legacy.mutable_commit_puts()->add_writes()->set_id(request.await_write().write());
    return legacy;
  }
  return std::nullopt;
}

// The job has no writes, so its matrices are never applied. They only need valid shapes.
pb::Job legacy_form(const pb::Probe& probe, const Code& code) {
  const pb::Topology& topology = probe.topology();
  std::vector<uint32_t> sources, targets;  // Positions in the topology's addresses.
  Plan plan;
  for (const pb::Topology::Stream& stream : topology.streams()) {
    Transfer transfer{position_in(sources, stream.sender()), {}, Matrix(1, code.rows()), {}};
    for (const uint32_t receiver : stream.receivers()) {
      const int target = position_in(targets, receiver);
      transfer.receivers.push_back(target);
      plan.stores.resize(targets.size());
      plan.stores[target].inputs.push_back(static_cast<int>(plan.transfers.size()));
    }
    plan.transfers.push_back(std::move(transfer));
  }
  for (Store& store : plan.stores)
    store.matrix = Matrix(code.rows(), static_cast<int>(store.inputs.size()));

  pb::Job job;
  *job.mutable_code() = to_message(code);
  *job.mutable_plan() = to_message(plan);
  job.set_multicast(topology.multicast());
  job.set_full_size(probe.full_size());
  const auto describe = [&](uint32_t node, pb::Job::Party& party) {
    party.set_address(topology.addresses(static_cast<int>(node)));
    party.set_is_you(node == topology.you());
  };
  for (const uint32_t node : sources) describe(node, *job.add_sources());
  for (const uint32_t node : targets) describe(node, *job.add_targets());
  return job;
}

std::optional<pb::Probe> as_probe(const pb::Job& job) {
  if (!job.writes().empty()) return std::nullopt;
  pb::Probe probe;
  *probe.mutable_topology() = topology_of(job);
  probe.set_full_size(job.full_size());
  return probe;
}

}  // namespace mendcast
