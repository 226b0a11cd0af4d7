// The base class of probes and repair jobs. It opens a node's datagram streams, and reports their
// progress.
#pragma once

#include <map>

#include "common/model/topology.h"
#include "common/multicast/driver.h"

namespace mendcast::node {

/// Not thread-safe. Call `prepare`, then `start`, then `turn` until the controller says to stop.
class StreamJob {
 public:
  /// `topology` must be valid. `socket` is one of the sockets of `driver`, which all have the same
  /// buffer size. Both must outlive the job.
  StreamJob(pb::Topology topology, multicast::Driver& driver, const multicast::UdpSocket& socket)
      : topology_(std::move(topology)), driver_(driver), socket_(socket) {}
  virtual ~StreamJob() = default;

  /// Generates a key for each stream that this node sends, and offers a datagram size.
  pb::JobPrepared prepare(uint32_t own_ip);

  /// Opens the streams, with the keys and the datagram size that the controller has collected.
  virtual Result<> start(const pb::JobControl& control);

  /// Limits this node's streams to their share of the whole job's rate. 0 means no limit.
  void set_rate(uint64_t job_bytes_per_second);

  /// Does all the work that needs no waiting. Returns the time until which the caller may wait.
  virtual Result<Time> turn() = 0;

  virtual bool finished() const;
  virtual pb::JobProgress progress() const;
  /// Returns the final report, which also names the streams that this node was still waiting for.
  virtual pb::JobProgress last_report();

 protected:
  /// Returns the length of a stream, if its datagrams carry `payload_bytes` each.
  virtual uint64_t stream_bytes(int stream, size_t payload_bytes) const = 0;
  /// Returns a stream's share of the rate, relative to the other streams.
  virtual int weight(int stream) const = 0;
  /// Returns how many bytes of a stream its receiver must be able to hold at once.
  virtual size_t unit_bytes(int stream) const = 0;
  /// Returns whether to offer datagrams of this size, which is above the default.
  virtual bool should_offer(size_t datagram_bytes) const;

  multicast::StreamShape shape_of(int stream, size_t datagram_bytes) const;

  const pb::Topology topology_;
  multicast::Driver& driver_;
  // These are keyed by stream number, and belong to `driver_`.
  std::map<int, multicast::Sender*> senders_;
  std::map<int, multicast::Receiver*> receivers_;

 private:
  size_t min_mtu(uint32_t own_ip) const;
  Result<Address> address_of(uint32_t node) const;
  Result<> open_receivers(const pb::JobControl& control);
  Result<> open_senders(size_t datagram_bytes);

  const multicast::UdpSocket& socket_;
  std::map<int, multicast::Channel> channels_;  // The streams that this node sends, by number.
};

}  // namespace mendcast::node
