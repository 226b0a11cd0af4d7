#include "controller/repair/job_message.h"

#include <algorithm>

#include "common/base/version.h"
#include "common/model/compatibility.h"

namespace mendcast::controller {

Result<pb::NodeRequest> job_for(const Id& node, const Catalog& catalog, uint32_t group_id,
                                const std::string& multicast, const Assignment& assignment,
                                const std::vector<pb::Write>& writes) {
  const Snapshot state = catalog.state();
  const Group& group = state->group(group_id);
  kv::Reader& store = catalog.store();
  const bool stores = std::ranges::count(assignment.targets, node, &ShardLocation::node) > 0;

  pb::NodeRequest request;
  request.set_node(node);
  *request.mutable_epoch() = state->epoch();
  pb::Job& job = *request.mutable_repair();
  job.set_cluster(state->cluster.id());
  *job.mutable_code() = group.layout.code();
  *job.mutable_plan() = mendcast::to_message(assignment.plan);
  job.set_multicast(multicast);
  const auto describe = [&](const ShardLocation& shard, pb::Job::Party& party) -> Result<> {
    *party.mutable_slot_generation() = group.slot_generation(shard);
    party.set_address(state->node(shard.node).address());
    party.set_is_you(shard.node == node);
    if (stores) party.set_rows(TRY(load_rows(store, group.code, party.slot_generation())).bytes());
    return {};
  };
  for (const ShardLocation& source : assignment.sources) TRY(describe(source, *job.add_sources()));
  for (const ShardLocation& target : assignment.targets) TRY(describe(target, *job.add_targets()));
  for (const Id& relay : assignment.relays) {
    pb::Job::Party& party = *job.add_targets();
    party.set_address(state->node(relay).address());
    party.set_is_you(relay == node);
  }

  std::set<uint64_t> bases;
  for (const pb::Write& write : writes) {
    pb::Write& job_write = *job.add_writes();
    job_write.set_id(write.id());
    job_write.set_packet_bytes(write.packet_bytes());
    job_write.mutable_object()->set_size(write.object().size());
    if (!stores) continue;
    job_write.set_basis(write.basis());
    *job_write.mutable_object() = as_in_shards(write.object());
    if (!bases.insert(write.basis()).second) continue;
    const auto entry = TRY(load<pb::LedgerEntry>(store, keys::basis(group_id, write.basis())));
    if (!entry) return fail(ErrorKind::corrupt, "the catalog lacks the basis of a write");
    *job.add_bases() = entry->basis();
  }
  return request;
}

pb::NodeRequest probe_for(const Id& node, const State& state, uint32_t group,
                          const std::string& multicast, const std::vector<Stream>& streams) {
  pb::NodeRequest request;
  request.set_node(node);
  *request.mutable_epoch() = state.epoch();
  pb::Topology& topology = *request.mutable_probe()->mutable_topology();
  topology.set_multicast(multicast);
  topology.set_group(group);
  std::map<Id, uint32_t> positions;
  const auto position_of = [&](const Id& id) {
    const auto [entry, is_new] = positions.emplace(id, topology.addresses_size());
    if (is_new) topology.add_addresses(state.node(id).address());
    return entry->second;
  };
  topology.set_you(position_of(node));
  for (const Stream& stream : streams) {
    pb::Topology::Stream& out = *topology.add_streams();
    out.set_sender(position_of(stream.sender));
    for (const Id& receiver : stream.receivers) out.add_receivers(position_of(receiver));
  }
  if (state.node(node).protocol() < protocol::explicit_requests) {
    pb::Job job = legacy_form(request.probe(), state.group(group).code);
    *request.mutable_repair() = std::move(job);
  }
  return request;
}

}  // namespace mendcast::controller
