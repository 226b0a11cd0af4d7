#include "controller/objects/puts.h"

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/planner/rebuild.h"
#include "controller/objects/lookup.h"
#include "controller/objects/tombstones.h"
#include "controller/objects/uploads.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {
namespace {

constexpr double like_room = 0.98;  // groups this close in room take turns

// The bytes of objects that the group's fullest live node still has room for.
double room_of(const Group& group, const MembershipView& members) {
  uint64_t least = UINT64_MAX;
  for (const Id& node : group.holders()) {
    if (members.is_up(node)) least = std::min(least, members[node].heartbeat.free_bytes());
  }
  return static_cast<double>(least) * group.code.capacity() / group.code.alpha;
}

Error aborted() {
  return fail(ErrorKind::conflict,
              "the put was aborted, as the controller heard nothing of it for {}; put it again",
              format_duration(limits::put_lease));
}

Result<Holdings> check_holdings(const State& state, const Group& group,
                                const pb::CommitPuts& request) {
  Holdings holdings;
  int current = 0;
  for (const pb::Holding& message : request.holdings()) {
    const Holding holding = read_holding(message).as_damaged(false);
    if (holding.slot >= uint32_t(group.code.n) || holding.generation == 0 ||
        holding.generation > group.current(holding.slot).generation) {
      return fail(ErrorKind::invalid, "the commit names a seat that the group does not have");
    }
    if (state.nodes.contains(holding.node) && holdings.insert(holding).second &&
        group.is_current(holding))
      ++current;
  }
  if (current >= group.code.write_quorum()) return holdings;
  return fail(
      ErrorKind::unavailable,
      "{} of the nodes that took the put still hold their slots, and it needs {}; put it again",
      current, group.code.write_quorum());
}

Result<> commit_one(Transaction& change, pb::Write write, const pb::Object& object,
                    const Holdings& holdings) {
  TRY(check_object(object));
  *write.mutable_object() = object;
  TRY(admit_to_upload(change, write));
  TRY(change.commit_write(write, holdings));
  change.erase(keys::pending + write.id());
  return {};
}

}  // namespace

Result<> Puts::resume() {
  return for_each(catalog_.store(), keys::pending, [&](const kv::Entry& entry) -> Result<> {
    const auto write = TRY(parse<pb::Write>(entry.value));
    leases_.with([&](auto& leases) { leases[write.id()] = {write.group(), limits::put_lease}; });
    return {};
  });
}

Result<const Group*> Puts::choose_group(const State& state, const MembershipView& members,
                                        const std::string& upload) {
  if (!upload.empty()) {
    const Group& group = state.groups.at(TRY(find_upload(catalog_.store(), upload)).group());
    TRY(check_writable(replicator_, group, members));
    return &group;
  }
  Error obstacle =
      fail(ErrorKind::unavailable, "{} nodes have joined, and the first group needs {}; start more",
           state.nodes.size(), state.cluster.code().n());
  std::vector<const Group*> writable;
  double most_room = 0;
  for (const auto& [id, group] : state.groups) {
    if (const Result<> can = check_writable(replicator_, group, members); !can) {
      obstacle = can.error();
      continue;
    }
    writable.push_back(&group);
    most_room = std::max(most_room, room_of(group, members));
  }
  if (writable.empty()) return obstacle;
  std::erase_if(writable, [&](const Group* group) {
    return room_of(*group, members) < like_room * most_room;
  });
  return *std::ranges::min_element(writable, {}, &Group::bytes);
}

// The slots that hold plain data take turns, since reads go to them first.
Result<pb::Basis> Puts::choose_basis(const Group& group, const MembershipView& members) {
  pb::Basis basis;
  std::vector<Matrix> rows;
  const uint32_t first = turn_++;
  for (int i = 0; i < group.code.n && std::ssize(rows) < group.code.k; ++i) {
    const Holding holding = group.current((first + i) % group.code.n);
    if (!members.is_up(holding.node)) continue;
    rows.push_back(group.generator[holding.slot]);
    *basis.add_plain() = group.seat(holding);
  }
  const std::optional<Matrix> matrix = systematic_basis(rows);
  if (!matrix) return fail(ErrorKind::corrupt, "group {}'s generator has lost its rank", group.id);
  basis.set_matrix(matrix->bytes());
  basis.set_id(load_le<uint64_t>(bytes_of(sha256(basis.matrix())).data()));
  return basis;
}

Result<pb::PutTicket> Puts::begin(const pb::BeginPuts& request) {
  const uint32_t count = request.count();
  if (count == 0 || count > limits::put_batch_objects) {
    return fail(ErrorKind::invalid, "a batch has 1 to {} puts", limits::put_batch_objects);
  }
  if (leases_.with([](auto& leases) { return leases.size(); }) + count > limits::pending_puts) {
    return fail(ErrorKind::unavailable, "{} puts are under way, which is the limit; try again",
                limits::pending_puts);
  }
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  const Group& group = *TRY(choose_group(*state, members, request.upload()));
  pb::LedgerEntry basis;
  *basis.mutable_basis() = TRY(choose_basis(group, members));
  const Matrix matrix = *Matrix::from_bytes(basis.basis().matrix(), group.code.columns());

  pb::PutTicket ticket;
  ticket.set_cluster(state->cluster.id());
  ticket.set_group(group.id);
  *ticket.mutable_code() = group.layout.code();
  ticket.set_packet_bytes(packet_bytes_for(group.code.n * group.code.rows()));
  for (const Holding& holding : group.wanted()) {
    if (!members.is_up(holding.node)) continue;
    pb::Place& place = *ticket.add_places() = place_of(*state, group, members, holding);
    place.set_current(group.is_current(holding));
    place.set_coefficients((group.generator[holding.slot] * matrix).bytes());
  }
  pb::Write write;
  write.set_group(group.id);
  write.set_basis(basis.basis().id());
  write.set_packet_bytes(ticket.packet_bytes());
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    if (!TRY(change.get(keys::basis(group.id, write.basis())))) TRY(change.append(group.id, basis));
    for (uint32_t i = 0; i < count; ++i) {
      write.set_id(random_id());
      ticket.add_writes(write.id());
      change.put(keys::pending + write.id(), write.SerializeAsString());
    }
    return {};
  }));
  leases_.with([&](auto& leases) {
    for (const Id& id : ticket.writes()) leases[id] = {group.id, limits::put_lease};
  });
  return ticket;
}

Result<> Puts::renew(const pb::WriteIds& ids) {
  return leases_.with([&](auto& leases) -> Result<> {
    for (const Id& id : ids.writes()) {
      if (!leases.contains(id)) return aborted();
      leases[id].left = limits::put_lease;
    }
    return {};
  });
}

Result<> Puts::abort(const pb::WriteIds& ids) {
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    for (const Id& id : ids.writes()) {
      const auto write = TRY(load<pb::Write>(change, keys::pending + id));
      if (!write) continue;
      change.erase(keys::pending + id);
      TRY(change.delete_write(*write, false));
    }
    return {};
  }));
  leases_.with([&](auto& leases) {
    for (const Id& id : ids.writes()) leases.erase(id);
  });
  return {};
}

Result<> Puts::commit(const pb::CommitPuts& request) {
  const uint32_t group = request.group();
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    if (!change.state().groups.contains(group)) return aborted();
    for (const pb::Write& sent : request.writes()) {
      const auto pending = TRY(load<pb::Write>(change, keys::pending + sent.id()));
      if (pending && pending->group() == group) {
        const Holdings holdings =
            TRY(check_holdings(change.state(), change.state().groups.at(group), request));
        TRY(commit_one(change, *pending, sent.object(), holdings));
      } else if (!TRY(load_write(change, keys::write(group, sent.id())))) {
        return aborted();
      }
    }
    return {};
  }));
  leases_.with([&](auto& leases) {
    for (const pb::Write& write : request.writes()) leases.erase(write.id());
  });
  TRY(await_ledger(replicator_, membership_, catalog_.state()->groups.at(group)));
  best_effort(delete_superseded(catalog_, durability_of(replicator_)));  // housekeeping tries again
  return {};
}

Result<> Puts::expire(Duration elapsed) {
  pb::WriteIds expired;
  leases_.with([&](auto& leases) {
    for (auto& [id, lease] : leases) {
      if (replicator_.is_active(lease.group)) lease.left -= elapsed;
      if (lease.left < Duration()) expired.add_writes(id);
    }
  });
  return expired.writes().empty() ? Result<>() : abort(expired);
}

}  // namespace mendcast::controller
