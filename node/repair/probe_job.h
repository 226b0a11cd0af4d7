// One node's part in a network probe. It sends zeros, and discards what it receives.
#pragma once

#include "node/repair/stream_job.h"

namespace mendcast::node {

class ProbeJob : public StreamJob {
 public:
  ProbeJob(const pb::Probe& probe, multicast::Driver& driver)
      : StreamJob(probe.topology(), driver), is_full_size_(probe.full_size()) {}

  Result<> start(const pb::JobControl& control, Time now) override;
  Result<Time> turn(Time now) override;

 private:
  uint64_t stream_bytes(int stream, size_t payload_bytes) const override;
  int weight(int /*stream*/) const override { return 1; }
  uint32_t min_window(int /*stream*/, size_t /*block_bytes*/) const override { return 4; }
  bool should_offer(size_t /*datagram_bytes*/) const override { return is_full_size_; }

  const bool is_full_size_;
  size_t burst_bytes_ = 0;
};

}  // namespace mendcast::node
