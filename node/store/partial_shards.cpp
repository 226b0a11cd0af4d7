#include "node/store/partial_shards.h"

#include <fcntl.h>

#include "common/base/text.h"

namespace mendcast::node {
namespace {

uint64_t count_valid_stripes(const PendingShard& shard, const Id& write, const ShardShape& shape) {
  const Matrix& coefficients = shape.coefficients;
  uint64_t stripe = 0;
  for (Bytes rows; stripe < shape.striping.stripes(); ++stripe) {
    rows.resize(coefficients.rows() * shape.striping.row_bytes(stripe));
    if (!shard.read(coefficients.rows() * shape.striping.row_offset(stripe), rows) ||
        !StripeCheck(write, stripe, coefficients.columns()).verify(coefficients, rows))
      break;
  }
  return stripe;
}

}  // namespace

std::string PartialShards::path_for(const pb::SlotGeneration& slot_generation,
                                    const Id& write) const {
  return fmt::format("{}/{}{}-{}", folder_, prefix, slot_generation_name(slot_generation),
                     to_hex(write));
}

Result<> PartialShards::recover(std::string_view name) {
  const std::string path = fmt::format("{}/{}", folder_, name);
  auto shard = std::make_unique<PendingShard>(path, TRY(File::open(path, O_RDWR)), total_bytes_);
  const uint64_t size = TRY(shard->file().size());
  TRY(shard->truncate_to(size - std::min<uint64_t>(size, shard_header_bytes)));
  shard->keep();
  kept_.with([&](ByPath& kept) { kept[path].partial.shard = std::move(shard); });
  return {};
}

bool PartialShards::has(const pb::SlotGeneration& slot_generation, const Id& write) {
  return kept_.with([&](ByPath& kept) {
    return !kept.empty() && kept.contains(path_for(slot_generation, write));
  });
}

Result<PartialShard> PartialShards::take(const pb::ShardDescriptor& descriptor) {
  const std::string path = path_for(descriptor.slot_generation(), descriptor.write());
  auto found = kept_.with([&](ByPath& kept) { return kept.extract(path); });
  if (!found) return PartialShard{std::make_unique<PendingShard>(path, std::nullopt, total_bytes_)};
  PartialShard partial = std::move(found.mapped().partial);
  partial.shard->keep(false);
  const ShardShape shape = TRY(read_shape(descriptor));
  if (!found.mapped().is_verified) {
    TRY(partial.shard->file().sync());
    partial.stripes = count_valid_stripes(*partial.shard, descriptor.write(), shape);
  }
  TRY(partial.shard->truncate_to(shape.coefficients.rows() *
                                 shape.striping.row_total_before(partial.stripes)));
  return partial;
}

void PartialShards::give_back(PartialShard partial) {
  if (partial.stripes == 0 || partial.shard->small() != nullptr) return;
  partial.shard->keep();
  const std::string path = partial.shard->path();
  kept_.with([&](ByPath& kept) { kept[path] = {std::move(partial), true}; });
}

void PartialShards::discard(const Id& write) {
  discard_if([&](const std::string& path, const Kept&) { return path.ends_with(to_hex(write)); });
}

void PartialShards::expire() {
  discard_if([](const std::string&, const Kept& kept) {
    return Clock::now() > kept.since + limits::partial_shard_expiry;
  });
}

void PartialShards::discard_if(
    const std::function<bool(const std::string& path, const Kept&)>& is_unwanted) {
  kept_.with([&](ByPath& kept) {
    for (auto& [path, one] : kept) one.partial.shard->keep(!is_unwanted(path, one));
    std::erase_if(kept, [](const auto& entry) { return !entry.second.partial.shard->is_kept(); });
  });
}

}  // namespace mendcast::node
