#include "tests/radio/transfers.h"

#include "client/get/get_machine.h"
#include "client/put/put_machine.h"
#include "common/base/units.h"
#include "common/rpc/loss_allowance.h"
#include "tests/radio/simulated_network.h"
#include "tests/support/scratch.h"

namespace mendcast::radio {
namespace {

constexpr uint64_t flow_chunk_bytes = 5700;
constexpr uint64_t receive_buffer_bytes = 256 * KiB;
constexpr Duration transfer_time_limit = 2h;

// The bytes of a shard on their way between the client and a node.
class Flow : public std::enable_shared_from_this<Flow> {
 public:
  Flow(SimulatedNetwork& network, int node, int sender, double bytes_per_second)
      : network_(network),
        sender_(sender),
        bytes_per_second_(bytes_per_second),
        connection_(SimulatedConnection::open(network, client_host, node)) {}

  // Lets the flow continue up to the offset `end`.
  void send_up_to(uint64_t end) {
    for (end_ = end; sent_ < end_ && sent_ < delivered + 2 * flow_chunk_bytes;) {
      const uint64_t bytes = std::min(flow_chunk_bytes, end_ - sent_);
      sent_ += bytes;
      connection_->send(sender_, bytes, [bytes, weak = weak_from_this()] {
        if (const auto self = weak.lock()) self->on_arrival(bytes);
      });
    }
  }
  void close() { connection_->close(client_host); }
  Duration allowance() const { return allowance_.value(); }

  uint64_t delivered = 0;

 private:
  void on_arrival(uint64_t bytes) {
    allowance_.add(connection_->take_has_retransmitted(), connection_->round_trip());
    free_at_ = std::max(free_at_, network_.now()) +
               from_seconds(static_cast<double>(bytes) / bytes_per_second_);
    network_.at(free_at_, [bytes, self = shared_from_this()] {
      self->delivered += bytes;
      if (!self->connection_->is_closed()) self->send_up_to(self->end_);
    });
  }

  SimulatedNetwork& network_;
  const int sender_;
  const double bytes_per_second_;
  const std::shared_ptr<SimulatedConnection> connection_;
  LossAllowance allowance_;
  uint64_t end_ = 0;
  uint64_t sent_ = 0;
  Time free_at_;
};

// What the simulations of a put and of a get have in common.
struct TransferRun {
  TransferRun(const TransferScenario& given, uint64_t seed)
      : scenario(given), network(given.conditions, seed) {
    for (const TransferScenario::Fade& fade : scenario.fades) {
      network.after(fade.begins, [=, this] { network.medium.out_of_range.insert(fade.host); });
      network.after(fade.begins + fade.lasts,
                    [=, this] { network.medium.out_of_range.erase(fade.host); });
    }
  }

  void open(int node, int sender) {
    const auto slow = scenario.slow_nodes.find(node);
    flows[node] = std::make_shared<Flow>(
        network, node, sender, slow == scenario.slow_nodes.end() ? INFINITY : slow->second);
  }
  void close(size_t node) { std::exchange(flows[node], nullptr)->close(); }
  // Runs the next event, or waits until `deadline` if that is earlier.
  void wait(Time deadline) {
    if (std::exchange(wakes_at, deadline) != deadline) network.at(deadline, [] {});
    network.step();
  }
  bool is_out_of_time() const { return network.now() > began + transfer_time_limit; }
  TransferOutcome end(bool has_succeeded) const {
    return {has_succeeded,
            static_cast<double>(network.medium.carried_bytes()) / scenario.object_bytes,
            to_seconds(network.now() - began), stragglers};
  }

  const TransferScenario& scenario;
  SimulatedNetwork network;
  const Time began = network.now();
  const Code code = must(parse_code(default_code));
  const uint64_t shard_bytes = scenario.object_bytes * code.rows() / code.columns();
  const uint64_t stripe_share = code.rows() * limits::packet_bytes;
  std::vector<std::shared_ptr<Flow>> flows{static_cast<size_t>(code.n)};
  std::set<int> stragglers;
  Time wakes_at;
};

}  // namespace

TransferOutcome simulate_put(const TransferScenario& scenario, uint64_t seed) {
  using Kind = client::PutMachine::Step::Kind;
  TransferRun run(scenario, seed);
  client::PutMachine machine(run.code, std::vector<client::PutMachine::Role>(run.code.n),
                             run.began);
  for (int node = 0; node < run.code.n; ++node) run.open(node, client_host);
  for (uint64_t queued = 0; !run.is_out_of_time();) {
    std::vector<client::PutMachine::Node> nodes;
    nodes.reserve(run.flows.size());
    for (const std::shared_ptr<Flow>& flow : run.flows) {
      nodes.push_back(!flow ? client::PutMachine::Node{.wanted = std::nullopt,
                                                       .failed_at = run.began,
                                                       .has_ended = true}
                            : client::PutMachine::Node{
                                  .wanted = machine.frames(),
                                  .has_ended = flow->delivered == run.shard_bytes,
                                  .has_space = queued - flow->delivered < limits::put_queue_bytes,
                                  .is_idle = flow->delivered == queued,
                                  .progress = flow->delivered,
                                  .allowance = flow->allowance()});
    }
    const auto [kind, node] = machine.next(nodes, false, run.network.now());
    if (kind == Kind::fail || (kind == Kind::proceed && queued == run.shard_bytes))
      return run.end(kind == Kind::proceed);
    if (kind == Kind::wait) run.wait(machine.next_sample_time());
    if (kind == Kind::abandon) {
      run.close(node);
      run.stragglers.insert(static_cast<int>(node));
    }
    if (kind != Kind::proceed) continue;
    queued = std::min(queued + run.stripe_share, run.shard_bytes);
    machine.on_frame(run.stripe_share, queued == run.shard_bytes, run.network.now());
    for (const std::shared_ptr<Flow>& flow : run.flows) {
      if (flow) flow->send_up_to(queued);
    }
  }
  return run.end(false);
}

TransferOutcome simulate_get(const TransferScenario& scenario, uint64_t seed) {
  using Kind = client::GetMachine::Step::Kind;
  TransferRun run(scenario, seed);
  client::GetMachine machine(run.code.n, run.code.k, 4 * scenario.conditions.delay, run.began);
  std::vector<uint64_t> first_offsets(run.code.n);
  for (uint64_t offset = 0; !run.is_out_of_time();) {
    const uint64_t stripe_end = std::min(offset + run.stripe_share, run.shard_bytes);
    std::vector<client::GetMachine::Measurement> measurements(run.code.n);
    for (size_t node = 0; node < run.flows.size(); ++node) {
      Flow* const flow = run.flows[node].get();
      if (flow == nullptr) continue;
      flow->send_up_to(std::min(stripe_end + receive_buffer_bytes, run.shard_bytes) -
                       first_offsets[node]);
      if (first_offsets[node] + flow->delivered >= stripe_end) machine.on_stripe(node);
      if (flow->delivered > 0) measurements[node] = {flow->delivered, flow->allowance()};
    }
    if (run.network.now() >= machine.next_sample_time())
      machine.on_sample(measurements, run.network.now());
    const auto [kind, node] = machine.next();
    if (kind == Kind::give_up || (kind == Kind::decode && stripe_end == run.shard_bytes))
      return run.end(kind == Kind::decode);
    if (kind == Kind::wait) run.wait(machine.next_sample_time());
    if (kind == Kind::close || kind == Kind::drop_straggler || kind == Kind::time_out)
      run.close(node);
    if (kind == Kind::drop_straggler) run.stragglers.insert(static_cast<int>(node));
    if (kind == Kind::time_out) machine.on_failure(node, true);
    if (kind == Kind::open) {
      run.open(static_cast<int>(node), static_cast<int>(node));
      first_offsets[node] = offset;
    }
    if (kind != Kind::decode) continue;
    offset = stripe_end;
    machine.advance(run.stripe_share, run.network.now());
  }
  return run.end(false);
}

}  // namespace mendcast::radio
