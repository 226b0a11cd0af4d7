// A helper's part in a repair batch. It reads only the rows that its matrix uses.
#pragma once

#include "node/repair/repair_steps.h"

namespace mendcast::node {

/// Sends rows of this node's shards, or linear combinations of them. If a shard cannot be read, it
/// sends zeros, which fail the newcomers' row check. One bad shard therefore does not stop the rest
/// of the batch.
class HelperStep : public RelayStep {
 public:
  HelperStep(const Batch& batch, const Transfer& transfer, pb::JobProgress& report,
             multicast::Sender& sender, const Storage& storage);

 private:
  // The position in the batch up to which rows have been prefetched.
  struct PrefetchPosition {
    size_t write = 0;
    uint64_t stripe = 0;
    uint64_t row_position = 0;
    std::optional<ShardReader> shard;
  };

  Result<> begin_write() override;
  Inputs gather(size_t row_bytes) override;
  void read_ahead();
  /// Builds from the job the descriptor that a shard should have, for reading the shard without
  /// relying on the stored descriptor. The coefficients have the right dimensions, but are zero.
  pb::ShardDescriptor expected_descriptor(size_t write) const;

  const int source_;
  const Storage& storage_;
  /// The rows of each stripe that the matrix uses.
  std::vector<RowRun> runs_;
  int rows_read_ = 0;
  std::optional<ShardReader> shard_;
  PrefetchPosition prefetch_;
};

}  // namespace mendcast::node
