#include "client/put/fan_out.h"

#include <algorithm>

#include "common/base/text.h"

namespace mendcast::client {
namespace {

constexpr size_t failures_shown = 3;

pb::WriteFrame sync_frame() {
  pb::WriteFrame frame;
  frame.set_sync(true);
  return frame;
}

std::vector<PutMachine::Role> roles_in(const pb::PutTicket& ticket) {
  std::vector<PutMachine::Role> roles;
  for (const pb::Place& place : ticket.places()) roles.push_back({place.current(), place.slow()});
  return roles;
}

}  // namespace

Result<std::unique_ptr<FanOut>> FanOut::start(Link& link, Pool& pool, io::EventLoop* loop,
                                              const pb::PutTicket& ticket, const Code& code,
                                              std::vector<Matrix> coefficients) {
  auto nodes = std::make_unique<FanOut>(link, pool, loop, ticket, code, std::move(coefficients));
  nodes->pump_ = TRY(io::Coroutine::start(std::bind_front(&FanOut::pump, nodes.get()), loop));
  return nodes;
}

FanOut::FanOut(Link& link, Pool& pool, io::EventLoop* loop, const pb::PutTicket& ticket,
               const Code& code, std::vector<Matrix> coefficients)
    : context_{link, pool, ticket},
      loop_(loop),
      code_(code),
      coefficients_(std::move(coefficients)),
      machine_(code, roles_in(ticket), Clock::now()),
      states_(ticket.places_size()),
      may_broadcast_(!ticket.multicast().empty()) {
  for (const pb::Place& place : ticket.places()) senders_.emplace_back(context_, place);
}

// One coroutine serves all the senders, because a gateway may have hundreds of puts in progress.
void FanOut::pump() {
  for (bool is_running = true; is_running;) {
    io::WaitSet set;
    for (ShardSender& sender : senders_) sender.poll(set);
    is_running = set.add(context_.has_work).wait();
  }
  for (ShardSender& sender : senders_) {
    sender.abandon(io::cancelled_error());
    sender.disconnect();
  }
}

Result<> FanOut::send(const pb::WriteFrame& frame, const Id& write, uint64_t stripe,
                      ByteView data) {
  const bool is_small = stripe == 0 && frame.has_end();
  if (!is_small && std::exchange(may_broadcast_, false)) {
    std::vector<ShardSender*> nodes;
    nodes.reserve(senders_.size());
    for (ShardSender& sender : senders_) nodes.push_back(&sender);
    broadcast_ = Broadcast::start(context_.link, loop_, context_.ticket, code_, nodes);
  }
  if (is_small || !broadcast_) return push(frame, write, stripe, data, nullptr);
  broadcast_->add(frame, write, stripe, data);
  while (const std::optional<Broadcast::Stripe> delivered = broadcast_->take())
    TRY(push(delivered->frame, write, delivered->number, delivered->data, &delivered->sources));
  if (!broadcast_->has_listeners()) broadcast_.reset();
  return io::is_cancelled() ? io::cancelled_error() : Result<>();
}

// Queues one stripe for every node. Nodes that listen to the broadcast are only told where
// `sources` are in the stream. The other nodes are sent their encoded rows.
Result<> FanOut::push(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data,
                      const pb::StreamRange* sources) {
  TRY(await_nodes());
  std::vector<size_t> others;
  for (size_t node = 0; node < senders_.size(); ++node) {
    if (sources != nullptr && senders_[node].listens()) {
      pb::WriteFrame for_listener = frame;
      *for_listener.mutable_sources() = *sources;
      senders_[node].push(machine_.frames(), std::move(for_listener), {});
    } else {
      others.push_back(node);
    }
  }
  push_rows(others, machine_.frames(), frame, write, stripe, data);
  machine_.on_frame(data.size() * code_.rows() / code_.columns(), false, Clock::now());
  if (!frame.has_end()) ++whole_stripes_;
  if (frame.has_end() && context_.ticket.writes_size() == 1) {
    end_ = frame;
    end_data_.assign(data.begin(), data.end());
  }
  // Wait if the client's queues are full. Otherwise every concurrent put could leave a stripe
  // queued, beyond the memory limit.
  return context_.link.puts().are_queues_full() ? await_nodes() : Result<>();
}

void FanOut::push_rows(const std::vector<size_t>& nodes, uint64_t number,
                       const pb::WriteFrame& frame, const Id& write, uint64_t stripe,
                       ByteView data) {
  if (nodes.empty()) return;
  if (!encoder_ || nodes != encoded_nodes_) {
    std::vector<Matrix> coefficients;
    coefficients.reserve(nodes.size());
    for (const size_t node : nodes) coefficients.push_back(coefficients_[node]);
    encoder_.emplace(coefficients);
    encoded_nodes_ = nodes;
  }
  const size_t bytes = data.empty() ? 0 : encoder_->shard_bytes(data.size());
  std::vector<Bytes> shards;
  Outputs outputs;
  while (shards.size() < nodes.size())
    outputs.push_back(shards.emplace_back(context_.link.puts().buffer(bytes)).data());
  if (!data.empty()) encoder_->encode(write, stripe, data, outputs);
  auto shard = shards.begin();
  for (const size_t node : nodes) senders_[node].push(number, frame, std::move(*shard++));
}

Result<std::vector<pb::Place>> FanOut::finish() {
  for (ShardSender& sender : senders_) sender.push(machine_.frames(), sync_frame(), {});
  machine_.on_frame(0, true, Clock::now());
  TRY(await_nodes());
  return up_to_date_places();
}

// Returns once the next frame may be queued, or after the last one, once the put is durable.
Result<> FanOut::await_nodes() {
  using Kind = PutMachine::Step::Kind;
  while (!io::is_cancelled()) {
    const Time now = Clock::now();
    const bool is_sampling = now >= machine_.next_sample_time();
    for (size_t node = 0; node < senders_.size(); ++node)
      states_[node] = senders_[node].state(is_sampling);
    const auto [kind, node] =
        machine_.next(states_, is_sampling && broadcast_ && !broadcast_->is_idle(), now);
    if (kind == Kind::proceed) return {};
    if (kind == Kind::fail) return quorum_error();
    ShardSender& sender = senders_[node];
    if (kind == Kind::abandon) {
      sender.abandon(fail(ErrorKind::unavailable, "it is too slow"));
      if (sender.error()) stragglers_.push_back(sender.place().node());
      continue;
    }
    if (kind == Kind::catch_up) {
      const Result<> caught_up = catch_up(node);
      if (caught_up) machine_.on_catch_up(Clock::now());
      if (caught_up) continue;
      if (machine_.count_up_to_date(states_) >= code_.write_quorum())
        sender.abandon(caught_up.error());
    }
    context_.has_changed.wait(machine_.next_sample_time());
  }
  return io::cancelled_error();
}

// Queues the next frame that a reconnected node has missed. Only single-object puts reconnect, so
// frame numbers are stripe numbers here.
Result<> FanOut::catch_up(size_t node) {
  const pb::PutTicket& ticket = context_.ticket;
  const uint64_t stripe = states_[node].wanted.value_or(0);
  if (stripe > whole_stripes_) senders_[node].push(stripe, sync_frame(), {});
  if (stripe == whole_stripes_)
    push_rows({node}, stripe, end_.value(), ticket.writes(0), stripe, end_data_);
  if (stripe >= whole_stripes_) return {};

  std::unique_ptr<CatchUp> source = std::move(catch_up_);
  if (!source || source->next_stripe != stripe) {
    const uint64_t stripe_bytes = code_.columns() * ticket.packet_bytes();
    source = std::make_unique<CatchUp>(
        stripe, whole_stripes_, directory_,
        ReadSource::pending(ticket, up_to_date_places(), whole_stripes_, stripe_bytes),
        stripe_bytes);
  }
  push_rows({node}, stripe, {}, ticket.writes(0), stripe, TRY(source->collector.next()));
  if (++source->next_stripe < source->end_stripe) catch_up_ = std::move(source);
  return {};
}

std::vector<Id> FanOut::unreached() const {
  std::vector<Id> nodes;
  for (const ShardSender& sender : senders_) {
    if (sender.could_not_connect()) nodes.push_back(sender.place().node());
  }
  return nodes;
}

std::vector<pb::Place> FanOut::up_to_date_places() const {
  std::vector<pb::Place> places;
  for (size_t node = 0; node < senders_.size(); ++node) {
    if (machine_.is_up_to_date(states_[node])) places.push_back(senders_[node].place());
  }
  return places;
}

Error FanOut::quorum_error() const {
  std::vector<std::string> problems;
  ErrorKind kind = ErrorKind::unavailable;
  for (const ShardSender& sender : senders_) {
    const std::optional<Error> error = sender.error();
    if (!error) continue;
    if (error->kind == ErrorKind::no_space) kind = ErrorKind::no_space;
    if (problems.size() < failures_shown)
      problems.push_back(sender.place().name() + ": " + error->message);
  }
  return fail(kind, "{} nodes are up and taking the put, and it needs {}; {} ({})",
              machine_.count_up_to_date(states_), code_.write_quorum(),
              kind == ErrorKind::no_space ? "remove objects or add a group" : "start the others",
              problems.empty() ? "the rest have lost their connections, and not caught up"
                               : join(problems, "; "));
}

}  // namespace mendcast::client
