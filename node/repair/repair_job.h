// One node's part in one repair batch: its datagram streams, and the steps that produce and consume
// their data.
#pragma once

#include <future>

#include "node/repair/newcomer_step.h"
#include "node/repair/stream_job.h"

namespace mendcast::node {

class RepairJob : public StreamJob {
 public:
  /// Validates a job that came from the controller, and decodes its code and plan.
  static Result<Batch> check(const pb::Job& job);

  /// `storage` must outlive this object. `checkpoints` says how to run the syncs, which can be
  /// slow.
  RepairJob(Batch batch, Storage& storage, multicast::Driver& driver,
            std::launch checkpoints = std::launch::async)
      : StreamJob(topology_of(batch.job), driver),
        batch_(std::move(batch)),
        storage_(storage),
        launch_(checkpoints) {}

  Result<pb::JobPrepared> prepare(size_t max_datagram) override;
  Result<> start(const pb::JobControl& control, Time now) override;
  Result<Time> turn(Time now) override;
  /// First makes everything durable that has been built, so that none of it is sent again.
  pb::JobProgress last_report(Time now) override;

 private:
  bool finished() const override;
  pb::JobProgress progress(Time now) override;
  uint64_t stream_bytes(int stream, size_t payload_bytes) const override;
  int weight(int stream) const override { return batch_.plan.transfers[stream].matrix.rows(); }
  uint32_t min_window(int stream, size_t block_bytes) const override;

  std::vector<IncomingTransfer> incoming(const std::vector<int>& inputs) const;
  /// Lets each receiver discard the data that every step has consumed.
  void release_input();
  Result<> start_checkpoint();
  Result<> finish_checkpoint();

  Batch batch_;
  Storage& storage_;
  const std::launch launch_;
  pb::JobProgress report_;
  int reported_shards_ = 0;  // How many of the stored shards have been in a report.
  // This node's index among the targets, and its new shards. Both are set only if it stores any.
  int target_ = 0;
  std::optional<NewShards> new_shards_;
  std::vector<std::unique_ptr<Step>> steps_;
  Time checkpoint_at_;
  std::future<Result<std::vector<uint32_t>>> checkpoint_;
};

}  // namespace mendcast::node
