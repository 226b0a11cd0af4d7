// The base class of probes and repair jobs. It opens a node's datagram streams, and reports their
// progress.
#pragma once

#include <map>

#include "common/model/topology.h"
#include "common/multicast/driver.h"

namespace mendcast::node {

/// It reads no clock and owns no socket, so it also runs in simulation. Not thread-safe. Call
/// `prepare`, then `start`, then `turn` and `take_report` until the controller says to stop.
class StreamJob {
 public:
  /// `topology` must be valid. `driver` must outlive the job.
  StreamJob(pb::Topology topology, multicast::Driver& driver)
      : topology_(std::move(topology)), driver_(driver) {}
  virtual ~StreamJob() = default;

  /// Generates a key for each stream that this node sends, and offers a datagram size.
  /// `max_datagram` is the largest UDP payload that fits all the routes to the other nodes.
  virtual Result<pb::JobPrepared> prepare(size_t max_datagram);

  /// Opens the streams, with the keys and the datagram size that the controller has collected.
  virtual Result<> start(const pb::JobControl& control, Time now);

  /// Limits this node's streams to their share of the whole job's rate. 0 means no limit.
  void set_rate(uint64_t job_bytes_per_second);

  /// Does all the work that needs no waiting. Returns the time until which the caller may wait.
  virtual Result<Time> turn(Time now) = 0;

  /// Returns a report for the controller, if one is due. The next is due by `report_time`.
  std::optional<pb::JobProgress> take_report(Time now);
  Time report_time() const { return report_at_; }
  /// Returns the final report, which also names the streams that this node was still waiting for.
  virtual pb::JobProgress last_report(Time now);

 protected:
  virtual bool finished() const;
  virtual pb::JobProgress progress(Time now);
  /// Returns the length of a stream, if its datagrams carry `payload_bytes` each.
  virtual uint64_t stream_bytes(int stream, size_t payload_bytes) const = 0;
  /// Returns a stream's share of the rate, relative to the other streams.
  virtual int weight(int stream) const = 0;
  /// Returns the smallest receive window, in blocks, with which a stream cannot deadlock.
  virtual uint32_t min_window(int stream, size_t block_bytes) const = 0;
  /// Returns whether to offer datagrams of this size, which is above the default.
  virtual bool should_offer(size_t datagram_bytes) const;

  multicast::StreamShape shape_of(int stream, size_t datagram_bytes) const;
  /// Enlarges the receive windows to suit the rate at which data has been arriving.
  void grow_windows(Time now);

  const pb::Topology topology_;
  multicast::Driver& driver_;
  // These are keyed by stream number, and belong to `driver_`.
  std::map<int, multicast::Sender*> senders_;
  std::map<int, multicast::Receiver*> receivers_;

 private:
  Result<Address> address_of(uint32_t node) const;
  Result<> open_receivers(const pb::JobControl& control);
  Result<> open_senders(size_t datagram_bytes);

  Time started_at_;
  Time report_at_;
  std::optional<Duration> report_interval_;  // Not set by controllers before protocol 3.
  bool has_reported_finished_ = false;
  std::map<int, uint32_t> min_windows_;
  std::map<int, multicast::Channel> channels_;  // The streams that this node sends, by number.
};

}  // namespace mendcast::node
