// A simulated node daemon. It runs the real repair jobs, multicast protocol and storage. Only its
// sockets and its clock are simulated.
#pragma once

#include "node/repair/repair_job.h"
#include "tests/radio/simulated_network.h"

namespace mendcast::radio {

/// The controller's host. The nodes are numbered from 0.
inline constexpr int controller_host = -1;

/// The controller's end of a job connection.
struct JobChannel {
  std::shared_ptr<SimulatedConnection> connection;
  std::function<void(const pb::JobPrepared&)> on_prepared;
  std::function<void(const pb::JobProgress&)> on_progress;
  std::function<void(const Error&)> on_broken;
};

class SimulatedNode : private multicast::DatagramSocket {
 public:
  /// `peers` are all the nodes, including this one.
  SimulatedNode(SimulatedNetwork& network, std::deque<SimulatedNode>& peers, int number,
                std::string directory);

  static std::string address_of(int number);

  void start();
  /// Ends the process without a last report. With `loses_power`, partial shards lose their ends.
  void kill(bool loses_power = false);
  bool is_running() const { return storage_ != nullptr; }
  node::Storage& storage() { return *storage_; }

  /// These are called when a message arrives on `channel`, or its closing does.
  void on_request(const JobChannel& channel, const pb::NodeRequest& request);
  void on_control(const JobChannel& channel, const pb::JobControl& control);
  void on_closed(const JobChannel& channel);

 private:
  uint64_t send(const Address& to, ByteView datagrams, size_t size) override;
  bool receive(const std::function<void(ByteSpan)>& deliver) override;
  uint32_t capacity(size_t /*datagram_bytes*/) const override { return 2048; }
  int fd() const override { return -1; }

  bool is_current(const JobChannel& channel) const {
    return job_ && channel.connection == channel_.connection;
  }
  void wake_at(Time time);
  void run_turns();
  void report(const pb::JobProgress& progress);
  void end_job();

  SimulatedNetwork& network_;
  std::deque<SimulatedNode>& peers_;
  const int number_;
  const std::string directory_;
  std::unique_ptr<node::Storage> storage_;
  multicast::Drops drops_;
  std::optional<multicast::Driver> driver_;
  std::unique_ptr<node::StreamJob> job_;
  JobChannel channel_;
  bool has_started_ = false;
  bool listens_ = false;
  std::deque<Bytes> inbox_;
  Time wake_at_ = Time::max();
};

}  // namespace mendcast::radio
