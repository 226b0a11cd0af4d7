#include "common/model/convert.h"

#include <algorithm>

#include "common/base/limits.h"
#include "common/base/text.h"
#include "common/model/object_key.h"

namespace mendcast {
namespace {

constexpr uint64_t largest_object_bytes = uint64_t{1} << 50;

Error malformed(std::string_view what) { return fail(ErrorKind::corrupt, "malformed {}", what); }

// Returns how many rows `target` receives from the transfers in `inputs`. Fails unless all of them
// are addressed to it.
Result<int> rows_received(const Plan& plan, const std::vector<int>& inputs, int target) {
  int rows = 0;
  for (const int input : inputs) {
    if (input < 0 || input >= std::ssize(plan.transfers) ||
        std::ranges::count(plan.transfers[input].receivers, target) != 1) {
      return malformed("plan");
    }
    rows += plan.transfers[input].matrix.rows();
  }
  return rows;
}

}  // namespace

pb::Code to_message(const Code& code) {
  pb::Code message;
  message.set_n(code.n);
  message.set_k(code.k);
  message.set_d(code.d);
  message.set_r(code.r);
  message.set_alpha(code.alpha);
  message.set_beta(code.beta);
  message.set_width(code.width);
  return message;
}

Result<Code> read_code(const pb::Code& message) {
  const auto within_1_to = [](uint32_t max, std::initializer_list<uint32_t> values) {
    return std::ranges::all_of(values, [&](uint32_t value) { return value >= 1 && value <= max; });
  };
  if (!within_1_to(limits::max_slots, {message.n(), message.k(), message.d(), message.r()}) ||
      !within_1_to(limits::max_stripe_packets, {message.alpha(), message.beta()}) ||
      !within_1_to(2, {message.width()}) || message.d() < message.k()) {
    return malformed("code");
  }
  const Code code(message.n(), message.k(), message.d(), message.r(), message.alpha(),
                  message.beta(), message.width());
  if (code.capacity() > limits::max_stripe_packets) return malformed("code");
  return code;
}

pb::Plan to_message(const Plan& plan) {
  pb::Plan message;
  for (const Transfer& transfer : plan.transfers) {
    pb::Transfer& out = *message.add_transfers();
    out.set_sender(transfer.sender);
    out.mutable_inputs()->Add(transfer.inputs.begin(), transfer.inputs.end());
    out.set_columns(transfer.matrix.columns());
    out.set_matrix(transfer.matrix.bytes());
    out.mutable_receivers()->Add(transfer.receivers.begin(), transfer.receivers.end());
  }
  for (const Store& store : plan.stores) {
    pb::Store& out = *message.add_stores();
    out.mutable_inputs()->Add(store.inputs.begin(), store.inputs.end());
    out.set_columns(store.matrix.columns());
    out.set_matrix(store.matrix.bytes());
  }
  return message;
}

Result<Plan> read_plan(const pb::Plan& message, int sources, int targets, int rows) {
  if (message.stores_size() != targets || targets > limits::max_slots) return malformed("plan");
  Plan plan;
  for (const pb::Transfer& in : message.transfers()) {
    Transfer transfer{static_cast<int>(in.sender()),
                      {in.inputs().begin(), in.inputs().end()},
                      {},
                      {in.receivers().begin(), in.receivers().end()}};
    const bool relayed = !transfer.inputs.empty();
    const auto is_target = [&](int index) { return index >= 0 && index < targets; };
    const int columns = relayed ? TRY(rows_received(plan, transfer.inputs, transfer.sender)) : rows;
    auto matrix = Matrix::from_bytes(in.matrix(), columns);
    if (!matrix || matrix->rows() > rows || in.columns() != uint32_t(columns) ||
        in.sender() >= uint32_t(relayed ? targets : sources) || transfer.receivers.empty() ||
        in.receivers_size() > targets || !std::ranges::all_of(transfer.receivers, is_target)) {
      return malformed("plan");
    }
    transfer.matrix = *std::move(matrix);
    plan.transfers.push_back(std::move(transfer));
  }
  for (const pb::Store& in : message.stores()) {
    const std::vector<int> inputs(in.inputs().begin(), in.inputs().end());
    const int columns = TRY(rows_received(plan, inputs, static_cast<int>(plan.stores.size())));
    plan.stores.push_back({inputs, {}});
    if (!inputs.empty()) plan.stores.back().matrix = TRY(read_matrix(in.matrix(), rows, columns));
  }
  return plan;
}

Result<Matrix> read_matrix(const std::string& cells, int rows, int columns) {
  auto matrix = Matrix::from_bytes(cells, columns);
  if (!matrix || matrix->rows() != rows) return malformed("matrix");
  return *std::move(matrix);
}

Result<Striping> read_striping(const Code& code, uint64_t size, uint32_t packet_bytes) {
  if (packet_bytes == 0 || size > largest_object_bytes ||
      (uint64_t{packet_bytes} + check_bytes) * code.rows() > limits::bulk_bytes) {
    return malformed("size of object or packet");
  }
  return Striping{size, code.columns(), packet_bytes};
}

Result<ShardShape> read_shape(const pb::ShardDescriptor& descriptor) {
  const Code code = TRY(read_code(descriptor.code()));
  const Striping striping =
      TRY(read_striping(code, descriptor.object().size(), descriptor.packet_bytes()));
  Matrix coefficients = TRY(read_matrix(descriptor.coefficients(), code.rows(), code.columns()));
  return ShardShape{std::move(coefficients), striping};
}

Result<> check_object(const pb::Object& object) {
  TRY(check_stored_name(object.name()));
  size_t bytes = 0;
  for (const auto& [key, value] : object.metadata()) {
    if (key.empty() || !is_utf8(key))
      return fail(ErrorKind::invalid, "a metadata key is empty or not UTF-8");
    bytes += key.size() + value.size();
  }
  for (const auto& [key, value] : object.tags()) bytes += key.size() + value.size();
  if (bytes <= limits::metadata_bytes &&
      std::cmp_less_equal(object.metadata_size(), limits::metadata_entries))
    return {};
  return fail(ErrorKind::invalid,
              "metadata is limited to {} entries and {} bytes including tags, but this object has "
              "{} entries and {} bytes",
              limits::metadata_entries, limits::metadata_bytes, object.metadata_size(), bytes);
}

pb::SlotGeneration make_slot_generation(uint32_t group, uint32_t slot, uint32_t generation) {
  pb::SlotGeneration slot_generation;
  slot_generation.set_group(group);
  slot_generation.set_slot(slot);
  slot_generation.set_generation(generation);
  return slot_generation;
}

bool same_slot_generation(const pb::SlotGeneration& a, const pb::SlotGeneration& b) {
  return a.group() == b.group() && a.slot() == b.slot() && a.generation() == b.generation();
}

}  // namespace mendcast
