#include "node/repair/probe_job.h"

#include <algorithm>

namespace mendcast::node {

uint64_t ProbeJob::stream_bytes(int /*stream*/, size_t payload_bytes) const {
  return std::max(payload_bytes, burst_bytes_);
}

Result<> ProbeJob::start(const pb::JobControl& control, Time now) {
  burst_bytes_ = std::min<size_t>(control.burst_bytes(), limits::max_burst_bytes);
  TRY(StreamJob::start(control, now));
  for (const auto& [stream, sender] : senders_)
    sender->write(Bytes(shape_of(stream, control.datagram_bytes()).bytes));
  return {};
}

Result<Time> ProbeJob::turn(Time now) {
  const bool has_received = driver_.receive(now);
  for (const auto& [stream, receiver] : receivers_) receiver->release(UINT64_MAX);
  grow_windows(now);
  const Time next = TRY(driver_.transmit(now));
  return has_received ? Time() : next;
}

}  // namespace mendcast::node
