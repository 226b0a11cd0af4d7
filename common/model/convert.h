// Converts between Protobuf messages and the types that the coding and planning modules use. The
// read_* functions validate their input, and return an error if it is malformed.
#pragma once

#include "common/base/error.h"
#include "common/coding/stripe.h"
#include "common/planner/plan.h"
#include "common/theory/code.h"
#include "proto/catalog.pb.h"
#include "proto/shard.pb.h"

namespace mendcast {

pb::Code to_message(const Code& code);
Result<Code> read_code(const pb::Code& message);

pb::Plan to_message(const Plan& plan);
/// Validates every index and matrix dimension for a plan with the given numbers of sources and
/// targets, whose shards have `rows` rows per stripe.
Result<Plan> read_plan(const pb::Plan& message, int sources, int targets, int rows);

Result<Matrix> read_matrix(const std::string& cells, int rows, int columns);
Result<Striping> read_striping(const Code& code, uint64_t size, uint32_t packet_bytes);

/// The coefficients and the striping of a shard, taken from a validated ShardDescriptor.
struct ShardShape {
  Matrix coefficients;
  Striping striping;

  uint64_t total_bytes() const { return coefficients.rows() * striping.row_total(); }
  size_t stripe_bytes(uint64_t stripe) const {
    return coefficients.rows() * striping.row_bytes(stripe);
  }
};
Result<ShardShape> read_shape(const pb::ShardDescriptor& descriptor);

/// Checks an object's name, metadata and tags against their limits.
Result<> check_object(const pb::Object& object);

pb::SlotGeneration make_slot_generation(uint32_t group, uint32_t slot, uint32_t generation);
bool same_slot_generation(const pb::SlotGeneration& a, const pb::SlotGeneration& b);

/// Parses a serialised message. Fails with ErrorKind::corrupt if the bytes are invalid.
template <typename Message>
Result<Message> parse(std::string_view bytes) {
  Message message;
  if (message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) return message;
  return fail(ErrorKind::corrupt, "a record of type {} cannot be read", message.GetTypeName());
}

}  // namespace mendcast
