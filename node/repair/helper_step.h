// A helper's part in a batch. It reads no row that its matrix does not use.
#pragma once

#include "node/repair/repair_steps.h"

namespace mendcast::node {

/// Sends rows of its own shards, or combinations of them. For one that it cannot read it sends
/// zeros, which fail the newcomers' check, so one bad shard stops no other.
class HelperStep : public RelayStep {
 public:
  HelperStep(const Batch& batch, const Transfer& transfer, pb::JobProgress& report,
             multicast::Sender& sender, const Storage& storage);

 private:
  // How far the disk has been asked for rows.
  struct Ahead {
    size_t write = 0;
    uint64_t stripe = 0;
    uint64_t row_position = 0;
    std::optional<ShardReader> shard;
  };

  Result<> begin_write() override;
  Inputs gather(size_t row_bytes) override;
  void read_ahead();
  pb::ShardDescriptor presumed_descriptor(size_t write) const;

  const int source_;
  const Storage& storage_;
  std::vector<RowRun> runs_;
  int rows_read_ = 0;
  std::optional<ShardReader> shard_;
  Ahead ahead_;
};

}  // namespace mendcast::node
