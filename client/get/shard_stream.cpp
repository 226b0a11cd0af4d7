#include "client/get/shard_stream.h"

#include <deque>
#include <list>

#include "common/io/routine.h"
#include "common/rpc/async_connection.h"

namespace mendcast::client {
namespace {

pb::NodeRequest read_request(const pb::Location& location, int position, ByteRange range) {
  const pb::Place& place = location.places(position);
  const pb::Write& write = location.write();
  pb::NodeRequest request;
  request.set_node(place.node());
  pb::ReadShard& read = *request.mutable_read();
  *read.mutable_slot_generation() = place.slot_generation();
  read.set_write(write.id());
  read.set_first_byte(range.first_byte);
  read.set_end_byte(range.end_byte);
  if (place.coefficients().empty()) return request;
  // The place is from a ticket, and its shard has no descriptor yet.
  pb::ShardDescriptor& pending_shard = *read.mutable_pending_shard();
  *pending_shard.mutable_code() = location.code();
  *pending_shard.mutable_slot_generation() = place.slot_generation();
  *pending_shard.mutable_object() = write.object();
  pending_shard.set_write(write.id());
  pending_shard.set_packet_bytes(write.packet_bytes());
  pending_shard.set_coefficients(place.coefficients());
  return request;
}

Result<ShardStream> make_stream(std::unique_ptr<Connection> connection,
                                const pb::ShardDescriptor& descriptor, const pb::Location& location,
                                int position, ByteRange range) {
  const pb::Write& write = location.write();
  ShardShape shape = TRY(read_shape(descriptor));
  if (descriptor.write() != write.id() || shape.striping.size != write.object().size() ||
      shape.striping.packet_bytes != write.packet_bytes()) {
    return fail(ErrorKind::corrupt, "its shard does not fit the object");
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

io::Task<> open_stream(io::Waiter& waiter, Pool& pool, const pb::Location* location, int position,
                       ByteRange range, Results& results) {
  const std::string address = location->places(position).address();
  Opened connection = co_await async_take(waiter, pool, address);
  if (!connection) {
    results.emplace_back(position, connection.error());
    co_return;
  }
  const pb::NodeRequest request = read_request(*location, position, range);
  pb::ShardDescriptor descriptor;
  Result<> answered;
  {
    AsyncConnection node(waiter, **connection);
    answered = co_await node.call(&request, &descriptor, limits::read_open_time);
  }
  if (!answered) results.emplace_back(position, answered.error());
  if (answered)
    results.emplace_back(
        position, make_stream(*std::move(connection), descriptor, *location, position, range));
}

// Asks the first candidates over connections that are open already, which takes no loop. Those
// that answer in time are handed to `take`, and leave `candidates`. Gives what `take` last gave.
bool open_at_once(Link& link, const pb::Location& location, std::vector<int>& candidates,
                  size_t& wanted, ByteRange range, Time deadline, const StreamTaker& take) {
  std::vector<std::pair<int, std::unique_ptr<Connection>>> asked;
  for (const int place : std::span(candidates).first(std::min(wanted, candidates.size()))) {
    std::unique_ptr<Connection> connection =
        link.pool().take_idle(location.places(place).address());
    if (connection && connection->send(read_request(location, place, range)))
      asked.emplace_back(place, std::move(connection));
  }
  for (auto& [place, connection] : asked) {
    if (!connection->stream().readable(deadline - Clock::now())) continue;
    std::erase(candidates, place);
    pb::ShardDescriptor descriptor;
    const Result<> answered = connection->receive(descriptor, limits::read_open_time);
    Result<ShardStream> stream =
        answered ? make_stream(std::move(connection), descriptor, location, place, range)
                 : answered.error();
    if (stream) --wanted;
    if (take(place, std::move(stream))) return true;
  }
  return false;
}

}  // namespace

void open_streams(Link& link, const pb::Location& location, std::vector<int> candidates,
                  size_t wanted, ByteRange range, const StreamTaker& take) {
  const Time hedge_at = Clock::now() + limits::read_hedge_time;
  if (open_at_once(link, location, candidates, wanted, range, hedge_at, take)) return;

  const auto loop = io::EventLoop::open(io::EventLoop::Runner::caller);
  if (!loop) {
    for (const int place : candidates) take(place, loop.error());
    return;
  }
  Results results;
  std::list<io::Routine> openers;  // ending these cancels what is still being opened

  for (size_t taken = 0; taken < candidates.size();) {
    if (Clock::now() >= hedge_at) wanted = candidates.size();
    while (openers.size() < std::min(std::max(wanted, taken + 1), candidates.size())) {
      openers.emplace_back(**loop, [&, place = candidates[openers.size()]](io::Waiter& waiter) {
        return open_stream(waiter, link.pool(), &location, place, range, results);
      });
    }
    const Time until =
        wanted < candidates.size() ? hedge_at : Clock::now() + limits::read_open_time;
    if (!(*loop)->run_until(until, [&] { return !results.empty(); })) continue;
    auto [place, stream] = std::move(results.front());
    results.pop_front();
    ++taken;
    if (!stream) ++wanted;
    if (take(place, std::move(stream))) return;
  }
}

}  // namespace mendcast::client
