// A target's part in a repair batch: building new shards, and making them durable as it goes.
#pragma once

#include "node/repair/repair_steps.h"

namespace mendcast::node {

/// The shards that one job builds. Those that are unfinished when it is destroyed are kept for a
/// later job. Not thread-safe. A write is identified by its position in the job.
class NewShards {
 public:
  /// Makes some shards durable, and returns their writes. It may run on any thread, but only one
  /// may run at a time.
  using Checkpoint = std::function<Result<std::vector<uint32_t>>()>;

  /// `rows` are the slot generation's rows of the generator matrix.
  NewShards(const Batch& batch, pb::SlotGeneration slot_generation, Matrix rows, Storage& storage)
      : batch_(batch),
        slot_generation_(std::move(slot_generation)),
        rows_(std::move(rows)),
        storage_(storage) {}
  ~NewShards();

  /// Picks up what earlier jobs have built, and returns the number of stripes for each such write.
  Result<std::map<uint32_t, uint64_t>> resume();

  /// A write's basis, and the coefficients of this node's shard of it.
  struct Coding {
    Matrix basis;
    Matrix coefficients;
  };
  Result<const Coding*> coding_of(uint32_t write);

  /// Starts or continues the shard of `write`, and returns the number of stripes that it has.
  Result<uint64_t> open(uint32_t write);
  /// Appends the next stripe, which the caller has verified.
  Result<> append(uint32_t write, ByteView rows);
  Result<> finish(uint32_t write);

  /// Returns true if anything has been built since the last `take_checkpoint`.
  bool is_dirty() const { return is_dirty_; }
  Checkpoint take_checkpoint();

 private:
  Result<pb::ShardDescriptor> descriptor_of(uint32_t write);

  const Batch& batch_;
  const pb::SlotGeneration slot_generation_;
  const Matrix rows_;
  Storage& storage_;
  std::map<uint64_t, Coding> codings_;  // by basis id
  std::map<uint32_t, PartialShard> unfinished_;
  PendingShardBatch finished_;
  std::vector<uint32_t> finished_writes_;
  bool is_dirty_ = false;
};

/// Computes this node's new rows, and keeps them only if they pass their checks. If the plan's
/// matrix produces a bad stripe, the step tries to compute that stripe from just the input rows
/// that are valid. Failing that, it skips the rest of the write.
class NewcomerStep : public Step {
 public:
  /// `carried` has the coefficients of the rows that each transfer carries.
  NewcomerStep(const Batch& batch, const Store& store, std::vector<Matrix> carried,
               std::vector<IncomingTransfer> incoming, pb::JobProgress& report, NewShards& shards)
      : Step(batch, store.matrix, std::move(incoming), report),
        carried_(std::move(carried)),
        shards_(shards) {}

 private:
  Result<> begin_write() override;
  Result<> deliver() override;
  Result<> end_write() override;
  ValidRows collect_valid_rows(const StripeCheck& check);

  const std::vector<Matrix> carried_;
  NewShards& shards_;
  // These describe the current write: its coding, the stripes that its shard has, and the sources
  // that have been reported.
  const NewShards::Coding* coding_ = nullptr;
  uint64_t stored_stripes_ = 0;
  std::set<int> faulty_sources_;
};

}  // namespace mendcast::node
