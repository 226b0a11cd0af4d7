// Sets a simulation up, injects its faults, and checks its result.
#include "tests/radio/simulation.h"

#include "common/base/units.h"
#include "common/base/version.h"
#include "controller/history/protocol_changes.h"

namespace mendcast::radio {
namespace {

using controller::Group;
using controller::ShardLocation;
using controller::Transaction;

constexpr uint64_t basis_id = 1;

Id write_id(size_t object) { return fmt::format("{:0{}}", object, id_bytes); }

}  // namespace

Id id_of(int node) { return fmt::format("{:0{}}", node, id_bytes); }
int number_of(const Id& node) { return std::stoi(node); }

Simulation::Simulation(Scenario scenario, uint64_t seed)
    : scenario_(std::move(scenario)),
      code_(must(parse_code(scenario_.code))),
      random_(seed),
      network_(scenario_.conditions, random_()) {
  for (const size_t size : scenario_.object_sizes)
    objects_.push_back(seeded_bytes(size, random_()));
  for (int node = 0; node < code_.n + scenario_.spares; ++node)
    nodes_.emplace_back(network_, nodes_, node, files_ / std::to_string(node)).start();
  store_objects();
  start_controller();
  const auto has_all_joined = [&] {
    return std::ranges::all_of(members().by_id(), [&](const auto& entry) {
      return members().is_up(entry.first) &&
             (number_of(entry.first) >= code_.n || activity().is_audited(entry.first, members()));
    });
  };
  if (!run_until(has_all_joined, 10min)) throw std::runtime_error("the nodes did not join");
}

Bytes Simulation::encode(size_t object, const Matrix& coefficients) const {
  const ByteView data = bytes_of(objects_[object]);
  const Striping striping{data.size(), code_.columns(), limits::packet_bytes};
  StripeEncoder encoder({coefficients});
  Bytes rows(code_.rows() * striping.row_total());
  for (uint64_t stripe = 0; stripe < striping.stripes(); ++stripe) {
    encoder.encode(write_id(object), stripe,
                   data.subspan(stripe * striping.stripe_bytes(), striping.data_bytes(stripe)),
                   {&rows[code_.rows() * striping.row_offset(stripe)]});
  }
  return rows;
}

void Simulation::store_objects() {
  const Generator generator = must(draw_generator(code_, random_));
  pb::Layout layout;
  *layout.mutable_code() = to_message(code_);
  std::map<int, Matrix> rows;
  controller::ShardLocations locations;
  for (int slot = 0; slot < code_.n; ++slot) {
    layout.add_slots()->set_node(id_of(slot));
    layout.mutable_slots(slot)->set_generation(1);
    rows[slot] = generator[slot];
    locations.insert({static_cast<uint32_t>(slot), 1, id_of(slot)});
  }
  std::vector<pb::Write> writes(objects_.size());
  for (size_t object = 0; pb::Write & write : writes) {
    write.set_id(write_id(object));
    write.set_group(1);
    write.set_basis(basis_id);
    write.set_packet_bytes(limits::packet_bytes);
    write.mutable_object()->set_name(std::to_string(object));
    write.mutable_object()->set_size(objects_[object++].size());
  }
  must(must(controller::Catalog::open(store_, code_))->update([&](Transaction& change) -> Result<> {
    for (int node = 0; node < std::ssize(nodes_); ++node) {
      pb::NodeRecord record;
      record.set_id(id_of(node));
      record.set_name(fmt::format("node{}", node));
      record.set_host(record.name());
      record.set_address(SimulatedNode::address_of(node));
      record.set_protocol(protocol::current);
      change.set_node(record);
    }
    TRY(controller::create_group(change, 1, layout, rows));
    pb::LedgerEntry entry;
    entry.mutable_basis()->set_id(basis_id);
    entry.mutable_basis()->set_matrix(Matrix::identity(code_.columns()).bytes());
    TRY(change.append(1, entry));
    for (const pb::Write& write : writes) TRY(change.commit_write(write, locations));
    return {};
  }));

  for (int slot = 0; slot < code_.n; ++slot) {
    node::Storage& storage = nodes_[slot].storage();
    pb::ShardDescriptor descriptor;
    *descriptor.mutable_code() = layout.code();
    *descriptor.mutable_slot_generation() = make_slot_generation(1, slot, 1);
    descriptor.set_packet_bytes(limits::packet_bytes);
    descriptor.set_coefficients(generator[slot].bytes());
    node::PendingShardBatch batch;
    for (size_t object = 0; object < writes.size(); ++object) {
      descriptor.set_write(writes[object].id());
      *descriptor.mutable_object() = writes[object].object();
      std::unique_ptr<node::PendingShard> shard = storage.pending_shards().create();
      must(shard->append(encode(object, generator[slot])));
      must(shard->finish(descriptor));
      must(batch.add(std::move(shard)));
    }
    must(storage.publish(descriptor.slot_generation(), batch));
  }
}

void Simulation::fade(int host, Duration time) {
  if (medium().out_of_range.insert(host).second)
    after(time, [=, this] { medium().out_of_range.erase(host); });
}

void Simulation::kill(int node, bool loses_power) {
  nodes_[node].kill(loses_power);
  const auto [connection, session] = sessions_[node];
  if (connection)
    connection->close(
        node, while_running([=, this] { controller_->membership.leave(id_of(node), session); }));
}

void Simulation::start(int node) {
  nodes_[node].start();
  if (controller_) connect(node);
}

bool Simulation::holds_slot(int node) const {
  return controller_->catalog->state()->has_slot(id_of(node));
}

void Simulation::replace(const std::vector<int>& nodes) {
  for (const int node : nodes) kill(node);
  run_until(
      [&] {
        return std::ranges::none_of(nodes, [&](int node) { return members().is_up(id_of(node)); });
      },
      10min);
  controller_->activities.of(1).with(
      [](controller::Activity& activity) { activity.urgency.at_once = true; });
  counted_from_ = now();
  counted_bytes_ = medium().carried_bytes();
}

bool Simulation::run_until(const std::function<bool()>& condition, Duration limit) {
  for (const Time deadline = now() + limit; !condition();) {
    if (now() > deadline) return false;
    bool is_time = false;
    after(100ms, [&] { is_time = true; });
    while (!is_time) network_.step();
  }
  return true;
}

bool Simulation::is_healed() const {
  if (!controller_ || activity().round) return false;
  const controller::Snapshot state = controller_->catalog->state();
  const Group& group = state->group(1);
  return std::ranges::all_of(group.wanted(), [&](const ShardLocation& shard) {
    return is_running(number_of(shard.node)) &&
           std::ranges::all_of(group.placements, [&](const auto& entry) {
             return entry.second.shard_locations.contains(shard);
           });
  });
}

bool Simulation::heals_within(Duration limit) {
  if (!run_until([&] { return is_healed(); }, limit)) return false;
  check_shards();
  return true;
}

void Simulation::check_shards() {
  const controller::Snapshot state = controller_->catalog->state();
  const Group& group = state->group(1);
  for (const ShardLocation& shard : group.wanted()) {
    for (size_t object = 0; object < objects_.size(); ++object) {
      const node::ShardReader reader = must(nodes_[number_of(shard.node)].storage().read(
          group.slot_generation(shard), write_id(object)));
      Bytes stored, rows;
      for (uint64_t stripe = 0; stripe < reader.shape().striping.stripes(); ++stripe) {
        must(reader.read(stripe, rows));
        stored.insert(stored.end(), rows.begin(), rows.end());
      }
      if (stored != encode(object, group.generator[shard.slot]))
        throw std::runtime_error(
            fmt::format("slot {} has a wrong shard of object {}", shard.slot, object));
    }
  }
}

double Simulation::cost() const {
  double bytes = 0;
  for (const std::string& object : objects_) bytes += static_cast<double>(object.size());
  return static_cast<double>(network_.medium.carried_bytes() - counted_bytes_) /
         (bytes * code_.d * code_.beta / code_.capacity());
}

double Simulation::seconds() const { return to_seconds(now() - counted_from_); }

double Simulation::utilization() const {
  return 8 * static_cast<double>(network_.medium.carried_bytes() - counted_bytes_) / seconds() /
         network_.medium.conditions.bits_per_second;
}

std::vector<pb::Round> Simulation::rounds() const {
  const pb::Rounds all = must(list_rounds(*controller_->catalog, controller_->activities));
  return {all.rounds().begin(), all.rounds().end()};
}

}  // namespace mendcast::radio
