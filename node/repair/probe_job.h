// One node's part in a network probe. It sends zeros, and discards what it receives.
#pragma once

#include "node/repair/stream_job.h"

namespace mendcast::node {

class ProbeJob : public StreamJob {
 public:
  ProbeJob(const pb::Probe& probe, multicast::Driver& driver, const multicast::UdpSocket& socket)
      : StreamJob(probe.topology(), driver, socket), is_full_size_(probe.full_size()) {}

  Result<> start(const pb::JobControl& control) override;
  Result<Time> turn() override;

 private:
  uint64_t stream_bytes(int stream, size_t payload_bytes) const override;
  int weight(int /*stream*/) const override { return 1; }
  size_t unit_bytes(int /*stream*/) const override { return 0; }
  bool should_offer(size_t /*datagram_bytes*/) const override { return is_full_size_; }

  const bool is_full_size_;
  size_t burst_bytes_ = 0;
};

}  // namespace mendcast::node
