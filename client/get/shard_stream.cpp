#include "client/get/shard_stream.h"

#include <deque>
#include <list>

#include "common/io/routine.h"
#include "common/rpc/async_connection.h"

namespace mendcast::client {
namespace {

pb::NodeRequest read_request(const ReadSource& source, int position, ByteRange range) {
  const pb::Place& place = source.places[position];
  pb::NodeRequest request;
  request.set_node(place.node());
  pb::ReadShard& read = *request.mutable_read();
  *read.mutable_slot_generation() = place.slot_generation();
  read.set_write(source.write);
  read.set_first_byte(range.first_byte);
  read.set_end_byte(range.end_byte);
  if (!source.is_pending) return request;
  // A pending shard has no descriptor on disk yet, so the reader supplies one.
  pb::ShardDescriptor& descriptor = *read.mutable_pending_shard();
  *descriptor.mutable_code() = *source.code;
  *descriptor.mutable_slot_generation() = place.slot_generation();
  descriptor.mutable_object()->set_size(source.size);
  descriptor.set_write(source.write);
  descriptor.set_packet_bytes(source.packet_bytes);
  descriptor.set_coefficients(place.coefficients());
  return request;
}

Result<ShardStream> make_stream(std::unique_ptr<Connection> connection,
                                const pb::ShardDescriptor& descriptor, const ReadSource& source,
                                int position, ByteRange range) {
  ShardShape shape = TRY(read_shape(descriptor));
  if (descriptor.write() != source.write || shape.striping.size != source.size ||
      shape.striping.packet_bytes != source.packet_bytes) {
    return fail(ErrorKind::corrupt, "its shard does not match the object");
  }
  return ShardStream{position,
                     std::move(connection),
                     std::move(shape.coefficients),
                     static_cast<int>(descriptor.code().k()),
                     shape.striping,
                     range.first_byte / shape.striping.stripe_bytes(),
                     {}};
}

using Results = std::deque<std::pair<int, Result<ShardStream>>>;

io::Task<> open_stream(io::Waiter& waiter, Pool& pool, const ReadSource* source, int position,
                       ByteRange range, Results& results) {
  const std::string address = source->places[position].address();
  OpenResult connection = co_await async_take(waiter, pool, address);
  if (!connection) {
    results.emplace_back(position, connection.error());
    co_return;
  }
  const pb::NodeRequest request = read_request(*source, position, range);
  pb::ShardDescriptor descriptor;
  Result<> answered;
  {
    AsyncConnection node(waiter, **connection);
    answered = co_await node.call(&request, &descriptor, limits::shard_open_timeout);
  }
  if (!answered) results.emplace_back(position, answered.error());
  if (answered)
    results.emplace_back(position,
                         make_stream(*std::move(connection), descriptor, *source, position, range));
}

// The fast path, which needs no event loop: requests shards from the first candidates over pooled
// connections. Each one that answers by `deadline` is removed from `candidates` and passed to
// `on_stream`. Returns true if `on_stream` needs no more streams.
bool open_pooled(Link& link, const ReadSource& source, std::vector<int>& candidates, size_t& wanted,
                 ByteRange range, Time deadline, const StreamCallback& on_stream) {
  std::vector<std::pair<int, std::unique_ptr<Connection>>> asked;
  for (const int place : std::span(candidates).first(std::min(wanted, candidates.size()))) {
    std::unique_ptr<Connection> connection = link.pool().take_idle(source.places[place].address());
    if (connection && connection->send(read_request(source, place, range)))
      asked.emplace_back(place, std::move(connection));
  }
  for (auto& [place, connection] : asked) {
    if (!connection->stream().readable(deadline - Clock::now())) continue;
    std::erase(candidates, place);
    pb::ShardDescriptor descriptor;
    const Result<> answered = connection->receive(descriptor, limits::shard_open_timeout);
    Result<ShardStream> stream =
        answered ? make_stream(std::move(connection), descriptor, source, place, range)
                 : answered.error();
    if (stream) --wanted;
    if (on_stream(place, std::move(stream))) return true;
  }
  return false;
}

}  // namespace

ReadSource ReadSource::committed(pb::Location location) {
  const pb::Write& write = location.write();
  auto& places = *location.mutable_places();
  return {
      .write = write.id(),
      .name = write.object().name(),
      .size = write.object().size(),
      .packet_bytes = write.packet_bytes(),
      .sha256 = write.object().sha256(),
      .code = location.has_code() ? std::optional(location.code()) : std::nullopt,
      .places = {std::make_move_iterator(places.begin()), std::make_move_iterator(places.end())}};
}

ReadSource ReadSource::pending(const pb::PutTicket& ticket, std::vector<pb::Place> places,
                               uint64_t stripes, size_t stripe_bytes) {
  return {.write = ticket.writes(0),
          .name = "the put so far",
          .size = stripes * stripe_bytes,
          .packet_bytes = ticket.packet_bytes(),
          .code = ticket.code(),
          .places = std::move(places),
          .is_pending = true};
}

void open_streams(Link& link, const ReadSource& source, std::vector<int> candidates, size_t wanted,
                  ByteRange range, const StreamCallback& on_stream) {
  const Time hedge_at = Clock::now() + limits::read_hedge_delay;
  if (open_pooled(link, source, candidates, wanted, range, hedge_at, on_stream)) return;

  const auto loop = io::EventLoop::open(io::EventLoop::Runner::caller);
  if (!loop) {
    for (const int place : candidates) on_stream(place, loop.error());
    return;
  }
  Results results;
  std::list<io::Routine> openers;  // Destroying these cancels the opens that are in progress.

  for (size_t taken = 0; taken < candidates.size();) {
    if (Clock::now() >= hedge_at) wanted = candidates.size();
    while (openers.size() < std::min(std::max(wanted, taken + 1), candidates.size())) {
      openers.emplace_back(**loop, [&, place = candidates[openers.size()]](io::Waiter& waiter) {
        return open_stream(waiter, link.pool(), &source, place, range, results);
      });
    }
    const Time until =
        wanted < candidates.size() ? hedge_at : Clock::now() + limits::shard_open_timeout;
    if (!(*loop)->run_until(until, [&] { return !results.empty(); })) continue;
    auto [place, stream] = std::move(results.front());
    results.pop_front();
    ++taken;
    if (!stream) ++wanted;
    if (on_stream(place, std::move(stream))) return;
  }
}

}  // namespace mendcast::client
