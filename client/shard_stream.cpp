#include "client/shard_stream.h"

#include <condition_variable>
#include <deque>
#include <thread>

namespace mendcast::client {
namespace {

pb::NodeRequest read_request(const pb::Location& location, int position, ByteRange range) {
  const pb::Place& place = location.places(position);
  const pb::Write& write = location.write();
  pb::NodeRequest request;
  request.set_node(place.node());
  pb::ReadShard& read = *request.mutable_read();
  *read.mutable_seat() = place.seat();
  read.set_write(write.id());
  read.set_first_byte(range.first_byte);
  read.set_end_byte(range.end_byte);
  if (place.coefficients().empty()) return request;
  // The place is from a ticket, and its shard has no descriptor yet.
  pb::ShardDescriptor& draft = *read.mutable_draft();
  *draft.mutable_code() = location.code();
  *draft.mutable_seat() = place.seat();
  *draft.mutable_object() = write.object();
  draft.set_write(write.id());
  draft.set_packet_bytes(write.packet_bytes());
  draft.set_coefficients(place.coefficients());
  return request;
}

// The request has been sent.
Result<ShardStream> await_stream(std::unique_ptr<Connection> connection,
                                 const pb::Location& location, int position, ByteRange range,
                                 std::stop_token stop) {
  const pb::Write& write = location.write();
  pb::ShardDescriptor descriptor;
  {
    const auto guard = connection->interrupt_on(std::move(stop));
    TRY(connection->receive(descriptor, limits::read_open_time));
  }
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

Result<ShardStream> open_stream(Link& link, const pb::Location& location, int position,
                                ByteRange range, std::stop_token stop) {
  std::unique_ptr<Connection> connection =
      TRY(link.pool().take(location.places(position).address(), stop));
  TRY(connection->send(read_request(location, position, range), limits::read_open_time));
  return await_stream(std::move(connection), location, position, range, std::move(stop));
}

// Asks the first candidates over connections that are open already, which takes no thread. Those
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
    Result<ShardStream> stream = await_stream(std::move(connection), location, place, range, {});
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

  std::mutex mutex;
  std::condition_variable arrived;
  std::deque<std::pair<int, Result<ShardStream>>> results;
  std::vector<std::jthread> threads;  // ending these cancels what is still being opened

  for (size_t taken = 0; taken < candidates.size();) {
    if (Clock::now() >= hedge_at) wanted = candidates.size();
    while (threads.size() < std::min(std::max(wanted, taken + 1), candidates.size())) {
      threads.emplace_back([&, place = candidates[threads.size()]](std::stop_token stop) {
        Result<ShardStream> stream = open_stream(link, location, place, range, std::move(stop));
        const std::lock_guard lock(mutex);
        results.emplace_back(place, std::move(stream));
        arrived.notify_one();
      });
    }
    std::unique_lock lock(mutex);
    const Time until =
        wanted < candidates.size() ? hedge_at : Clock::now() + limits::read_open_time;
    if (!arrived.wait_until(lock, until, [&] { return !results.empty(); })) continue;
    auto [place, stream] = std::move(results.front());
    results.pop_front();
    lock.unlock();
    ++taken;
    if (!stream) ++wanted;
    if (take(place, std::move(stream))) return;
  }
}

}  // namespace mendcast::client
