#include "client/put/fan_out.h"

#include <algorithm>

#include "client/get/collector.h"
#include "client/put/lag.h"
#include "common/base/text.h"

namespace mendcast::client {
namespace {

constexpr int catch_up_allowance = 4;  // times what it takes to make the stripes again
constexpr size_t failures_shown = 3;

pb::WriteFrame sync_frame() {
  pb::WriteFrame frame;
  frame.set_sync(true);
  return frame;
}

}  // namespace

FanOut::Lane::Lane(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket,
                   const pb::Place& place, Matrix its_coefficients)
    : sender(link, loop, ticket, place),
      coefficients(std::move(its_coefficients)),
      credit(place.slow() ? limits::put_lag_time / 6 : limits::put_lag_time) {}

FanOut::FanOut(Link& link, io::EventLoop& loop, const pb::PutTicket& ticket, const Code& code,
               const std::vector<Matrix>& coefficients)
    : link_(link),
      loop_(loop),
      ticket_(ticket),
      code_(code),
      may_broadcast_(!ticket.multicast().empty()) {
  for (const pb::Place& place : ticket.places())
    lanes_.emplace_back(link, loop, ticket, place, coefficients[lanes_.size()]);
}

template <typename Test>
int FanOut::count(Test test) const {
  return std::ranges::count_if(
      lanes_, [&](const Lane& lane) { return lane.sender.place().current() && test(lane); });
}

Result<> FanOut::send(const pb::WriteFrame& frame, const Id& write, uint64_t stripe,
                      ByteView data) {
  const bool is_small = stripe == 0 && frame.has_end();
  if (!is_small && std::exchange(may_broadcast_, false)) {
    std::vector<ShardSender*> nodes;
    for (Lane& lane : lanes_) nodes.push_back(&lane.sender);
    broadcast_ = Broadcast::start(link_, loop_, ticket_, code_, nodes);
  }
  if (is_small || !broadcast_) return push(frame, write, stripe, data, nullptr);
  broadcast_->add(frame, write, stripe, data);
  while (const std::optional<Broadcast::Stripe> heard = broadcast_->take())
    TRY(push(heard->frame, write, heard->number, heard->data, &heard->sources));
  if (!broadcast_->has_listeners()) broadcast_.reset();
  return {};
}

// Listeners are told where the stripe's `sources` are, and the other nodes are sent their rows.
Result<> FanOut::push(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data,
                      const pb::StreamRange* sources) {
  TRY(await_lanes());
  pb::WriteFrame for_listeners = frame;
  if (sources != nullptr) *for_listeners.mutable_sources() = *sources;
  std::vector<Lane*> others;
  for (Lane& lane : lanes_) {
    if (sources != nullptr && lane.state.listens) {
      lane.sender.push(frames_, for_listeners, {});
    } else {
      others.push_back(&lane);
    }
  }
  push_rows(others, frames_++, frame, write, stripe, data);
  if (!frame.has_end()) ++whole_stripes_;
  if (frame.has_end()) {
    end_ = frame;
    end_data_.assign(data.begin(), data.end());
  }
  // Otherwise every put that is under way could leave a stripe in its queues.
  return link_.puts().are_queues_full() ? await_lanes() : Result<>();
}

void FanOut::push_rows(const std::vector<Lane*>& lanes, uint64_t number,
                       const pb::WriteFrame& frame, const Id& write, uint64_t stripe,
                       ByteView data) {
  if (lanes.empty()) return;
  if (!encoder_ || lanes != encoded_lanes_) {
    std::vector<Matrix> coefficients;
    coefficients.reserve(lanes.size());
    for (const Lane* lane : lanes) coefficients.push_back(lane->coefficients);
    encoder_.emplace(coefficients);
    encoded_lanes_ = lanes;
  }
  const size_t bytes = data.empty() ? 0 : encoder_->shard_bytes(data.size());
  std::vector<Bytes> shards;
  Outputs outputs;
  while (shards.size() < lanes.size())
    outputs.push_back(shards.emplace_back(link_.puts().buffer(bytes)).data());
  if (!data.empty()) encoder_->encode(write, stripe, data, outputs);
  auto shard = shards.begin();
  for (Lane* lane : lanes) lane->sender.push(number, frame, std::move(*shard++));
}

Result<std::vector<pb::Place>> FanOut::finish() {
  for (Lane& lane : lanes_) lane.sender.push(frames_, sync_frame(), {});
  ++frames_;
  is_syncing_ = true;
  TRY(await_lanes());
  std::vector<pb::Place> synced;
  for (const Lane& lane : lanes_) {
    if (is_in_step(lane)) synced.push_back(lane.sender.place());
  }
  return synced;
}

// Until W lanes are in step, and none of those that are is awaited. A sender that makes no progress
// loses its connection by itself.
Result<> FanOut::await_lanes() {
  std::optional<Time> short_since;
  for (bool has_waited = false;; has_waited = true) {
    for (Lane& lane : lanes_) lane.state = lane.sender.state(has_waited);
    charge_for_wait(has_waited);
    const int standing = count([&](const Lane& lane) { return is_in_step(lane); });
    const bool is_short = standing < code_.write_quorum();
    if (!is_short) short_since.reset();
    if (is_short && !short_since) short_since = short_of_lanes_since();
    const int hopeful =
        count([](const Lane& lane) { return !lane.state.has_ended || !lane.state.error; });
    if (hopeful < code_.write_quorum() ||
        (short_since && Clock::now() > *short_since + limits::put_resume_time))
      return shortage();

    const auto behind = std::ranges::max_element(lanes_, {}, [&](const Lane& lane) {
      return is_in_step(lane) ? std::nullopt : lane.state.wanted;
    });
    const auto awaited =
        std::ranges::find_if(lanes_, [&](const Lane& lane) { return is_awaited(lane); });
    if (behind->state.wanted && !is_in_step(*behind) && standing >= code_.k) {
      const Result<> caught_up = catch_up(*behind, is_short);
      if (!caught_up && !is_short) behind->sender.abandon(caught_up.error());
      if (caught_up) short_since.reset();
      if (!caught_up) loop_.pause(wait_step);
    } else if (awaited != lanes_.end()) {
      awaited->sender.await_progress(wait_step);
    } else if (is_short) {
      loop_.pause(wait_step);
    } else {
      return {};
    }
  }
}

// The nodes may have gone while the source paused. Otherwise each of a gateway's uploads would keep
// a worker for a whole wait of its own.
Time FanOut::short_of_lanes_since() const {
  if (count([](const Lane& lane) { return !lane.state.error; }) >= code_.write_quorum())
    return Clock::now();
  Time latest;
  for (const Lane& lane : lanes_) latest = std::max(latest, lane.state.failed_at);
  return latest;
}

bool FanOut::is_awaited(const Lane& lane) const {
  return is_in_step(lane) && (is_syncing_ ? !lane.state.has_ended : !lane.state.has_room);
}

// A node costs time only while a quorum has nothing to do, which is never so if it is the writer's
// own link that is slow. Other time earns it credit.
void FanOut::charge_for_wait(bool has_waited) {
  const Time now = Clock::now();
  const Duration passed = now - std::exchange(charged_at_, now);
  const bool quorum_waits =
      has_waited && (!broadcast_ || broadcast_->is_idle()) &&
      count([&](const Lane& lane) {
        return is_in_step(lane) && (is_syncing_ ? lane.state.has_ended : lane.state.is_idle);
      }) >= code_.write_quorum();
  for (Lane& lane : lanes_) {
    lane.credit += credit_for(passed, quorum_waits && is_awaited(lane));
    if (!is_syncing_) lane.credit = std::min(lane.credit, limits::put_stall_time);
    if (lane.credit < Duration() && is_awaited(lane)) leave_behind(lane);
  }
}

void FanOut::leave_behind(Lane& lane) {
  lane.sender.abandon(fail(ErrorKind::unavailable, "it does not keep up"));
  lane.state = lane.sender.state();
  if (lane.state.error) left_behind_.push_back(lane.sender.place().node());
}

std::vector<Id> FanOut::unreached() const {
  std::vector<Id> nodes;
  for (const Lane& lane : lanes_) {
    if (lane.sender.could_not_connect()) nodes.push_back(lane.sender.place().node());
  }
  return nodes;
}

// Only the lanes of a ticket for one object come back, so frames are its stripes.
Result<> FanOut::catch_up(Lane& lane, bool is_needed) {
  uint64_t stripe = lane.state.wanted.value_or(0);
  const uint64_t stripe_bytes = code_.columns() * ticket_.packet_bytes();
  const Directory directory(link_);
  Collector collector(directory, drafts_in_step(whole_stripes_),
                      {stripe * stripe_bytes, whole_stripes_ * stripe_bytes});
  for (; stripe < whole_stripes_; ++stripe) {
    const Time began = Clock::now();
    push_rows({&lane}, stripe, {}, ticket_.writes(0), stripe, TRY(collector.next()));
    lane.credit += (Clock::now() - began) * catch_up_allowance;
    while (!lane.sender.state().has_room) {
      const Time waiting_since = Clock::now();
      lane.sender.await_progress(wait_step);
      lane.credit -= chargeable(Clock::now() - waiting_since);
      if (lane.credit < Duration() && !is_needed) leave_behind(lane);
    }
    if (lane.sender.state().wanted != stripe + 1) return {};  // it has gone again
  }
  lane.credit = std::max(lane.credit, Duration());
  if (end_) push_rows({&lane}, stripe, *end_, ticket_.writes(0), stripe, end_data_);
  if (is_syncing_) lane.sender.push(stripe + 1, sync_frame(), {});
  return {};
}

// The object is made out to be longer, as its digest is not known yet.
pb::Location FanOut::drafts_in_step(uint64_t stripes) const {
  pb::Location location;
  *location.mutable_code() = ticket_.code();
  pb::Write& write = *location.mutable_write();
  write.set_id(ticket_.writes(0));
  write.set_packet_bytes(ticket_.packet_bytes());
  write.mutable_object()->set_name("the put so far");  // for errors to give
  write.mutable_object()->set_size((stripes + 1) * code_.columns() * ticket_.packet_bytes());
  for (const Lane& lane : lanes_) {
    if (is_in_step(lane)) *location.add_places() = lane.sender.place();
  }
  return location;
}

Error FanOut::shortage() const {
  std::vector<std::string> problems;
  ErrorKind kind = ErrorKind::unavailable;
  for (const Lane& lane : lanes_) {
    if (!lane.state.error) continue;
    if (lane.state.error->kind == ErrorKind::no_space) kind = ErrorKind::no_space;
    if (problems.size() < failures_shown)
      problems.push_back(lane.sender.place().name() + ": " + lane.state.error->message);
  }
  return fail(kind, "{} nodes are up and taking the put, and it needs {}; {} ({})",
              count([&](const Lane& lane) { return is_in_step(lane); }), code_.write_quorum(),
              kind == ErrorKind::no_space ? "remove objects or add a group" : "start the others",
              problems.empty() ? "the rest have lost their connections, and not caught up"
                               : join(problems, "; "));
}

}  // namespace mendcast::client
