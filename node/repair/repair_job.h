// One node's part in one repair batch: its datagram streams, and the steps that produce and consume
// their data.
#pragma once

#include <future>

#include "node/repair/repair_steps.h"
#include "node/repair/stream_job.h"

namespace mendcast::node {

class RepairJob : public StreamJob {
 public:
  /// Validates a job that came from the controller, and decodes its code and plan.
  static Result<Batch> check(const pb::Job& job);

  /// `topology` must be the topology of `batch.job`. `storage` must outlive this object.
  RepairJob(Batch batch, pb::Topology topology, Storage& storage, multicast::Driver& driver,
            const multicast::UdpSocket& socket)
      : StreamJob(std::move(topology), driver, socket),
        batch_(std::move(batch)),
        storage_(storage) {}

  Result<> start(const pb::JobControl& control) override;
  Result<Time> turn() override;
  bool finished() const override;
  pb::JobProgress progress() const override;
  /// Waits for a sync that is in progress, so that the report lists the shards that it stored.
  pb::JobProgress last_report() override;

 private:
  uint64_t stream_bytes(int stream, size_t payload_bytes) const override;
  int weight(int stream) const override { return batch_.plan.transfers[stream].matrix.rows(); }
  size_t unit_bytes(int stream) const override;

  std::vector<IncomingTransfer> incoming(const std::vector<int>& inputs) const;
  Result<> open_newcomer(int target);
  /// Lets each receiver discard the data that every step has consumed.
  void release_input();
  Result<> collect_sync();

  const Batch batch_;
  Storage& storage_;
  pb::JobProgress report_;
  std::vector<std::unique_ptr<Step>> steps_;
  /// The newcomer step, until its sync starts. Null if this node is not a target.
  NewcomerStep* unsynced_ = nullptr;
  // The result of NewcomerStep::publish, which runs on its own thread because a sync can be slow.
  std::future<Result<std::vector<uint32_t>>> sync_;
};

}  // namespace mendcast::node
