#include "client/put/fan_out.h"

#include <algorithm>

#include "client/get/collector.h"
#include "client/put/delay_budget.h"
#include "common/base/text.h"

namespace mendcast::client {
namespace {

// While a node catches up, its delay budget grows by this multiple of the time that the writer
// spends on recomputing its stripes.
constexpr int catch_up_allowance = 4;
constexpr size_t failures_shown = 3;

pb::WriteFrame sync_frame() {
  pb::WriteFrame frame;
  frame.set_sync(true);
  return frame;
}

}  // namespace

FanOut::PeerStream::PeerStream(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket,
                               const pb::Place& place, Matrix shard_coefficients)
    : sender(link, loop, ticket, place),
      coefficients(std::move(shard_coefficients)),
      delay_budget(place.slow() ? limits::initial_delay_budget / 6 : limits::initial_delay_budget) {
}

FanOut::FanOut(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket, const Code& code,
               const std::vector<Matrix>& coefficients)
    : link_(link),
      loop_(loop),
      ticket_(ticket),
      code_(code),
      may_broadcast_(!ticket.multicast().empty()) {
  for (const pb::Place& place : ticket.places())
    peers_.emplace_back(link, loop, ticket, place, coefficients[peers_.size()]);
}

template <typename Test>
int FanOut::count(Test test) const {
  return std::ranges::count_if(
      peers_, [&](const PeerStream& peer) { return peer.sender.place().current() && test(peer); });
}

Result<> FanOut::send(const pb::WriteFrame& frame, const Id& write, uint64_t stripe,
                      ByteView data) {
  const bool is_small = stripe == 0 && frame.has_end();
  if (!is_small && std::exchange(may_broadcast_, false)) {
    std::vector<ShardSender*> nodes;
    for (PeerStream& peer : peers_) nodes.push_back(&peer.sender);
    broadcast_ = Broadcast::start(link_, loop_, ticket_, code_, nodes);
  }
  if (is_small || !broadcast_) return push(frame, write, stripe, data, nullptr);
  broadcast_->add(frame, write, stripe, data);
  while (const std::optional<Broadcast::Stripe> delivered = broadcast_->take())
    TRY(push(delivered->frame, write, delivered->number, delivered->data, &delivered->sources));
  if (!broadcast_->has_listeners()) broadcast_.reset();
  return {};
}

// Queues one stripe for every node. Nodes that listen to the broadcast are only told where
// `sources` are in the stream. The other nodes are sent their encoded rows.
Result<> FanOut::push(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data,
                      const pb::StreamRange* sources) {
  TRY(await_peers());
  pb::WriteFrame for_listeners = frame;
  if (sources != nullptr) *for_listeners.mutable_sources() = *sources;
  std::vector<PeerStream*> others;
  for (PeerStream& peer : peers_) {
    if (sources != nullptr && peer.state.listens) {
      peer.sender.push(frames_, for_listeners, {});
    } else {
      others.push_back(&peer);
    }
  }
  push_rows(others, frames_++, frame, write, stripe, data);
  if (!frame.has_end()) ++whole_stripes_;
  if (frame.has_end()) {
    end_ = frame;
    end_data_.assign(data.begin(), data.end());
  }
  // Wait if the client's queues are full. Otherwise every concurrent put could leave a stripe
  // queued, beyond the memory limit.
  return link_.puts().are_queues_full() ? await_peers() : Result<>();
}

void FanOut::push_rows(const std::vector<PeerStream*>& peers, uint64_t number,
                       const pb::WriteFrame& frame, const Id& write, uint64_t stripe,
                       ByteView data) {
  if (peers.empty()) return;
  if (!encoder_ || peers != encoded_peers_) {
    std::vector<Matrix> coefficients;
    coefficients.reserve(peers.size());
    for (const PeerStream* peer : peers) coefficients.push_back(peer->coefficients);
    encoder_.emplace(coefficients);
    encoded_peers_ = peers;
  }
  const size_t bytes = data.empty() ? 0 : encoder_->shard_bytes(data.size());
  std::vector<Bytes> shards;
  Outputs outputs;
  while (shards.size() < peers.size())
    outputs.push_back(shards.emplace_back(link_.puts().buffer(bytes)).data());
  if (!data.empty()) encoder_->encode(write, stripe, data, outputs);
  auto shard = shards.begin();
  for (PeerStream* peer : peers) peer->sender.push(number, frame, std::move(*shard++));
}

Result<std::vector<pb::Place>> FanOut::finish() {
  for (PeerStream& peer : peers_) peer.sender.push(frames_, sync_frame(), {});
  ++frames_;
  is_syncing_ = true;
  TRY(await_peers());
  return up_to_date_places();
}

// Waits until a write quorum of peers is up to date, and none of the up-to-date peers is blocking
// the put. It needs no timeout for them, because a ShardSender that makes no progress drops its own
// connection.
Result<> FanOut::await_peers() {
  std::optional<Time> no_quorum_since;
  for (bool has_waited = false;; has_waited = true) {
    for (PeerStream& peer : peers_) peer.state = peer.sender.state(has_waited);
    charge_for_wait(has_waited);
    const int up_to_date = count([&](const PeerStream& peer) { return is_up_to_date(peer); });
    const bool lacks_quorum = up_to_date < code_.write_quorum();
    if (!lacks_quorum) no_quorum_since.reset();
    if (lacks_quorum && !no_quorum_since) no_quorum_since = quorum_lost_at();
    const int viable =
        count([](const PeerStream& peer) { return !peer.state.has_ended || !peer.state.error; });
    if (viable < code_.write_quorum() ||
        (no_quorum_since && Clock::now() > *no_quorum_since + limits::put_quorum_timeout))
      return quorum_error();

    const auto behind = std::ranges::max_element(peers_, {}, [&](const PeerStream& peer) {
      return is_up_to_date(peer) ? std::nullopt : peer.state.wanted;
    });
    const auto awaited =
        std::ranges::find_if(peers_, [&](const PeerStream& peer) { return is_awaited(peer); });
    if (behind->state.wanted && !is_up_to_date(*behind) && up_to_date >= code_.k) {
      const Result<> caught_up = catch_up(*behind, lacks_quorum);
      if (!caught_up && !lacks_quorum) behind->sender.abandon(caught_up.error());
      if (caught_up) no_quorum_since.reset();
      if (!caught_up) loop_.pause(wait_step);
    } else if (awaited != peers_.end()) {
      awaited->sender.await_progress(wait_step);
    } else if (lacks_quorum) {
      loop_.pause(wait_step);
    } else {
      return {};
    }
  }
}

// Returns when the put lost its quorum. The nodes may have failed earlier, while the source was
// paused, so the time is that of the last failure. Otherwise each of a gateway's uploads would
// occupy a worker for a full timeout of its own.
Time FanOut::quorum_lost_at() const {
  if (count([](const PeerStream& peer) { return !peer.state.error; }) >= code_.write_quorum())
    return Clock::now();
  Time latest;
  for (const PeerStream& peer : peers_) latest = std::max(latest, peer.state.failed_at);
  return latest;
}

bool FanOut::is_awaited(const PeerStream& peer) const {
  return is_up_to_date(peer) && (is_syncing_ ? !peer.state.has_ended : !peer.state.has_space);
}

// Updates the delay budgets, and abandons nodes that have exhausted theirs. A node is charged only
// while a quorum is idle, which never happens if the writer's own link is the bottleneck. At all
// other times its budget refills.
void FanOut::charge_for_wait(bool has_waited) {
  const Time now = Clock::now();
  const Duration passed = now - std::exchange(charged_at_, now);
  const bool quorum_waits =
      has_waited && (!broadcast_ || broadcast_->is_idle()) &&
      count([&](const PeerStream& peer) {
        return is_up_to_date(peer) && (is_syncing_ ? peer.state.has_ended : peer.state.is_idle);
      }) >= code_.write_quorum();
  for (PeerStream& peer : peers_) {
    peer.delay_budget += budget_change(passed, quorum_waits && is_awaited(peer));
    if (!is_syncing_) peer.delay_budget = std::min(peer.delay_budget, limits::max_delay_budget);
    if (peer.delay_budget < Duration() && is_awaited(peer)) abandon_straggler(peer);
  }
}

void FanOut::abandon_straggler(PeerStream& peer) {
  peer.sender.abandon(fail(ErrorKind::unavailable, "it is too slow"));
  peer.state = peer.sender.state();
  if (peer.state.error) stragglers_.push_back(peer.sender.place().node());
}

std::vector<Id> FanOut::unreached() const {
  std::vector<Id> nodes;
  for (const PeerStream& peer : peers_) {
    if (peer.sender.could_not_connect()) nodes.push_back(peer.sender.place().node());
  }
  return nodes;
}

// Sends a reconnected node the stripes that it missed. Only single-object puts reconnect, so frame
// numbers are stripe numbers here. If `is_needed` for the quorum, the node is not abandoned for
// being slow.
Result<> FanOut::catch_up(PeerStream& peer, bool is_needed) {
  uint64_t stripe = peer.state.wanted.value_or(0);
  const uint64_t stripe_bytes = code_.columns() * ticket_.packet_bytes();
  const Directory directory(link_);
  Collector collector(
      directory, ReadSource::pending(ticket_, up_to_date_places(), whole_stripes_, stripe_bytes),
      {stripe * stripe_bytes, whole_stripes_ * stripe_bytes});
  for (; stripe < whole_stripes_; ++stripe) {
    const Time began = Clock::now();
    push_rows({&peer}, stripe, {}, ticket_.writes(0), stripe, TRY(collector.next()));
    peer.delay_budget += (Clock::now() - began) * catch_up_allowance;
    while (!peer.sender.state().has_space) {
      const Time waiting_since = Clock::now();
      peer.sender.await_progress(wait_step);
      peer.delay_budget -= chargeable(Clock::now() - waiting_since);
      if (peer.delay_budget < Duration() && !is_needed) abandon_straggler(peer);
    }
    if (peer.sender.state().wanted != stripe + 1) return {};  // It has disconnected again.
  }
  peer.delay_budget = std::max(peer.delay_budget, Duration());
  if (end_) push_rows({&peer}, stripe, *end_, ticket_.writes(0), stripe, end_data_);
  if (is_syncing_) peer.sender.push(stripe + 1, sync_frame(), {});
  return {};
}

std::vector<pb::Place> FanOut::up_to_date_places() const {
  std::vector<pb::Place> places;
  for (const PeerStream& peer : peers_) {
    if (is_up_to_date(peer)) places.push_back(peer.sender.place());
  }
  return places;
}

Error FanOut::quorum_error() const {
  std::vector<std::string> problems;
  ErrorKind kind = ErrorKind::unavailable;
  for (const PeerStream& peer : peers_) {
    if (!peer.state.error) continue;
    if (peer.state.error->kind == ErrorKind::no_space) kind = ErrorKind::no_space;
    if (problems.size() < failures_shown)
      problems.push_back(peer.sender.place().name() + ": " + peer.state.error->message);
  }
  return fail(kind, "{} nodes are up and taking the put, and it needs {}; {} ({})",
              count([&](const PeerStream& peer) { return is_up_to_date(peer); }),
              code_.write_quorum(),
              kind == ErrorKind::no_space ? "remove objects or add a group" : "start the others",
              problems.empty() ? "the rest have lost their connections, and not caught up"
                               : join(problems, "; "));
}

}  // namespace mendcast::client
