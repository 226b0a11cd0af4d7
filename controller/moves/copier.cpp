#include "controller/moves/copier.h"

#include <algorithm>

#include "common/base/units.h"
#include "common/base/version.h"
#include "common/io/wait.h"
#include "controller/members/reachability.h"
#include "controller/placement/growth.h"

namespace mendcast::controller {
namespace {

constexpr Duration poll_interval = 50ms;
constexpr double header_factor = 1.07;           // TLS, TCP and Ethernet, at an MTU of 1500
constexpr double bytes_per_shard_record = 1200;  // descriptor, ledger entry and requests

}  // namespace

bool is_source(const State& state, uint32_t group) {
  return state.cluster.rebalancing() || state.group(group).record.draining();
}

Result<> Copier::copy(const Batch& batch, std::stop_token stop) {
  pb::BeginPuts wanted;
  wanted.set_count(batch.sources.size());
  wanted.set_bytes(batch.more_bytes);
  for (const pb::Location& source : batch.sources) {
    const auto live = std::ranges::count_if(source.places(), &pb::Place::live);
    if (std::cmp_less(live, source.code().k()))
      return fail(ErrorKind::unavailable, "too few of the object's shards are available");
    wanted.set_bytes(wanted.bytes() + source.write().object().size());
  }
  const Snapshot state = catalog_.state();
  const bool expands = expansion_on_move(*state, state->group(batch.source_group)) > 0;
  const pb::PutTicket ticket = TRY(puts_.begin_in(
      batch.is_target, wanted, expands ? Puts::Growth::adds_data : Puts::Growth::none));
  // The copy's record comes from the catalog, to include any metadata update made meanwhile.
  const auto record = [&](Transaction& change, pb::Write copy,
                          const ShardLocations& shard_locations) -> Result<> {
    const auto index = std::ranges::find(ticket.writes(), copy.id()) - ticket.writes().begin();
    const pb::Write& located = batch.sources.at(index).write();
    const pb::Write source =
        TRY(load_write(change, keys::write(located.group(), located.id()))).value_or(located);
    *copy.mutable_object() = source.object();
    return batch.record(change, source, copy, shard_locations);
  };
  const Result<pb::CommitPuts> copied = run_copy(batch, ticket, std::move(stop));
  Result<> outcome = copied ? puts_.commit_by(record, *copied) : copied.error();
  if (outcome) return {};
  pb::WriteIds ids;
  *ids.mutable_writes() = ticket.writes();
  best_effort(puts_.abort(ids));  // if this fails, the lease expires instead
  return outcome;
}

// Has one node of the target group copy the batch, and returns its commit request. The nodes take
// turns, which spreads the load and sends the retry after a failure to a different node.
Result<pb::CommitPuts> Copier::run_copy(const Batch& batch, const pb::PutTicket& ticket,
                                        std::stop_token stop) {
  const Snapshot state = catalog_.state();
  std::vector<pb::Place> places(ticket.places().begin(), ticket.places().end());
  std::ranges::rotate(places, places.begin() + turn_++ % places.size());
  const pb::Place worker = std::ranges::min(places, {}, [&](const pb::Place& place) {
    return state->node(place.node()).protocol() < protocol::epochs || place.slow();
  });
  const auto name_worker = [&](const Error& error) { return with_context(worker.name(), error); };
  const io::Cancellation scope(stop);
  const auto connection = nodes_.connect(worker.node());
  if (!connection) return name_worker(connection.error());
  Connection& node = **connection;

  pb::NodeRequest request;
  request.set_node(worker.node());
  *request.mutable_copy()->mutable_ticket() = ticket;
  rewrite_loopback_addresses(*request.mutable_copy()->mutable_ticket()->mutable_places(), node);
  for (const pb::Location& source : batch.sources) {
    pb::Location& sent = *request.mutable_copy()->add_sources() = source;
    *sent.mutable_write()->mutable_object() = as_in_shards(source.write().object());
    rewrite_loopback_addresses(*sent.mutable_places(), node);
  }

  const Code from = TRY(read_code(batch.sources[0].code())), to = TRY(read_code(ticket.code()));
  const double sent_per_byte =
      header_factor * (static_cast<double>(from.k * from.alpha) / from.capacity() +
                       static_cast<double>(to.n * to.alpha) / to.capacity());
  Result<pb::CopyProgress> progress = node.call<pb::CopyProgress>(request);
  for (; progress && !progress->has_commit();
       progress = node.call<pb::CopyProgress>(pb::Empty(), limits::max_move_pause_time))
    TRY(wait_to_send(batch.source_group, sent_per_byte * progress->bytes(), stop));
  if (!progress) return name_worker(progress.error());
  next_send_time_ += time_to_send(bytes_per_shard_record * (from.n + to.n) * batch.sources.size());
  return progress->commit();
}

Duration Copier::time_to_send(double bytes) const {
  const uint64_t limit = settings_.copy().bytes_per_second;
  return from_seconds(limit == 0 ? 0 : bytes / limit);
}

// Waits until the rate limit allows `sent_bytes` to be sent and no repair is running.
Result<> Copier::wait_to_send(uint32_t source, double sent_bytes, std::stop_token stop) {
  const Time send_time = std::max(next_send_time_, Clock::now());
  next_send_time_ = send_time + time_to_send(sent_bytes);
  for (; is_source(*catalog_.state(), source) && !stop.stop_requested(); io::pause_for(
           stop, Clock::now() < send_time ? std::min(send_time - Clock::now(), poll_interval)
                                          : poll_interval)) {
    if (Clock::now() >= send_time && !repair_.is_busy()) return {};
    if (Clock::now() > send_time + limits::max_move_pause_time)
      return fail(ErrorKind::unavailable, "the move has yielded to repair");
  }
  return fail(ErrorKind::unavailable, "the move was cancelled");
}

}  // namespace mendcast::controller
