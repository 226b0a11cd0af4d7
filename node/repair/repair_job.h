// One node's part in one batch: its streams, and the steps that feed and drain them.
#pragma once

#include <future>

#include "common/multicast/driver.h"
#include "node/repair/repair_steps.h"

namespace mendcast::node {

/// One thread. Call `prepare`, then `start`, then `turn` until the controller says to stop.
class RepairJob {
 public:
  static Result<Batch> check(const pb::Job& job);

  /// This node's address in the job, and whether it has multicast to hear.
  static Result<Address> own_address(const pb::Job& job);
  static bool hears_multicast(const Batch& batch);

  /// `socket` is one of those of `driver`, which all have the same buffer.
  RepairJob(Batch batch, Storage& storage, multicast::Driver& driver,
            const multicast::UdpSocket& socket)
      : batch_(std::move(batch)), storage_(storage), driver_(driver), socket_(socket) {}

  /// Makes a fresh key for each transfer that this node sends, and offers a size of datagram.
  pb::Prepared prepare(uint32_t own_ip);
  Result<> start(const pb::JobControl& control);
  void set_rate(uint64_t plan_bytes_per_second);

  /// Does what can be done without waiting. Gives the time until which the caller may wait.
  Result<Time> turn();

  bool finished() const;
  pb::JobProgress progress() const;
  /// Waits for a sync that is under way.
  pb::JobProgress last_report();

 private:
  multicast::StreamShape shape_of(const Transfer& transfer, size_t datagram_bytes) const;
  size_t narrowest_mtu(uint32_t own_ip) const;
  uint32_t streams_heard() const;
  bool suits(size_t datagram_bytes) const;
  std::vector<IncomingTransfer> incoming(const std::vector<int>& inputs) const;
  Result<> open_receivers(const pb::JobControl& control);
  Result<> open_senders(size_t datagram_bytes);
  Result<> open_newcomer(int target);
  void release_input();
  Result<> collect_sync();

  const Batch batch_;
  Storage& storage_;
  multicast::Driver& driver_;
  const multicast::UdpSocket& socket_;

  std::map<int, multicast::Channel> channels_;  // these three are by transfer
  std::map<int, multicast::Sender*> senders_;
  std::map<int, multicast::Receiver*> receivers_;
  size_t burst_bytes_ = 0;
  pb::JobProgress report_;
  std::vector<std::unique_ptr<Step>> steps_;
  NewcomerStep* unsynced_ = nullptr;
  std::future<Result<std::vector<uint32_t>>> sync_;  // on its own thread, as disks can be slow
};

}  // namespace mendcast::node
