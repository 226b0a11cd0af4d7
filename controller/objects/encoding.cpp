#include "controller/objects/encoding.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/version.h"
#include "common/planner/rebuild.h"

namespace mendcast::controller {
namespace {

size_t choose_packet_bytes(const Code& code, uint64_t max_stripe_bytes) {
  size_t bytes = packet_bytes_for(code.n * code.rows());
  while (max_stripe_bytes > 0 && bytes * code.columns() > max_stripe_bytes &&
         bytes > limits::min_packet_bytes)
    bytes /= 2;
  return bytes;
}

// Chooses the k slots that will hold this write's data uncoded. Reads go to those slots first, so
// the choice rotates from put to put and avoids slow nodes.
Result<pb::Basis> choose_basis(const Group& group, const MembershipView& members,
                               std::vector<ShardLocation> targets, uint32_t turn) {
  std::erase_if(targets, [&](const ShardLocation& shard) { return !group.is_current(shard); });
  std::ranges::rotate(targets, targets.begin() + turn % targets.size());
  std::ranges::stable_partition(targets, [&](const ShardLocation& shard) {
    return members[shard.node].slow_penalty == Duration();
  });
  pb::Basis basis;
  std::vector<Matrix> rows;
  for (const ShardLocation& shard : std::span(targets).first(group.code.k)) {
    rows.push_back(group.generator[shard.slot]);
    *basis.add_plain() = group.slot_generation(shard);
  }
  const std::optional<Matrix> matrix = systematic_basis(rows);
  if (!matrix)
    return fail(ErrorKind::corrupt, "group {}'s generator matrix does not have full rank",
                group.id);
  basis.set_matrix(matrix->bytes());
  basis.set_id(load_le<uint64_t>(bytes_of(sha256(basis.matrix())).data()));
  return basis;
}

}  // namespace

Result<Encoding> choose_encoding(const pb::BeginPuts& request, const Group& group,
                                 const MembershipView& members,
                                 const std::vector<ShardLocation>& targets, uint32_t turn) {
  Encoding encoding{{}, choose_packet_bytes(group.code, request.max_stripe_bytes()), targets};
  *encoding.basis.mutable_basis() = TRY(choose_basis(group, members, targets, turn));
  return encoding;
}

Result<Encoding> encoding_of_copy(kv::Reader& store, const State& state, const Id& source_id,
                                  const Admission& admission, uint64_t slot_limit) {
  const Group& group = state.group(admission.group);
  Encoding encoding{{}, 0, admission.targets};
  const Error refusal =
      fail(ErrorKind::conflict, "group {} cannot make this copy by itself", group.id);
  const auto source = TRY(load_write(store, keys::write(group.id, source_id)));
  const auto placement =
      TRY(store.get(keys::in_group(keys::write_locations, group.id) + source_id));
  const auto stored = group.placements.find(placement.value_or(""));
  const auto basis =
      TRY(load<pb::LedgerEntry>(store, keys::basis(group.id, source ? source->basis() : 0)));
  const auto is_old = [&](const ShardLocation& shard) {
    return state.node(shard.node).protocol() < protocol::local_copies;
  };
  // Copies are cheap, so they may take a group well beyond its size, but not without bound.
  const uint64_t max_slot_bytes = 2 * slot_limit;
  if (!source || stored == group.placements.end() || !basis ||
      !is_below_limit(group, {}, max_slot_bytes) || std::ranges::any_of(encoding.targets, is_old))
    return refusal;
  std::erase_if(encoding.targets, [&](const ShardLocation& shard) {
    return !stored->second.shard_locations.contains(shard);
  });
  if (std::ranges::count_if(encoding.targets, std::bind_front(&Group::is_current, &group)) <
      group.code.write_quorum())
    return refusal;
  *encoding.basis.mutable_basis() = basis->basis();
  encoding.packet_bytes = source->packet_bytes();
  return encoding;
}

}  // namespace mendcast::controller
