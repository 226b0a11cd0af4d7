#include "client/shard_stream.h"

#include <condition_variable>
#include <deque>
#include <thread>

namespace mendcast::client {
namespace {

Result<ShardStream> open_stream(Link& link, const pb::Location& location, int position,
                                ByteRange range, std::stop_token stop) {
  const pb::Place& place = location.places(position);
  const pb::Write& write = location.write();
  pb::NodeRequest request;
  request.set_node(place.node());
  pb::ReadShard& read = *request.mutable_read();
  *read.mutable_seat() = place.seat();
  read.set_write(write.id());
  read.set_first_byte(range.first_byte);
  read.set_end_byte(range.end_byte);

  std::unique_ptr<Connection> connection = TRY(link.pool().take(place.address(), stop));
  const auto guard = connection->interrupt_on(stop);
  const auto descriptor =
      TRY(connection->call<pb::ShardDescriptor>(request, limits::read_open_time));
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

}  // namespace

void open_streams(Link& link, const pb::Location& location, const std::vector<int>& candidates,
                  size_t wanted, ByteRange range,
                  const std::function<bool(int place, Result<ShardStream>)>& take) {
  std::mutex mutex;
  std::condition_variable arrived;
  std::deque<std::pair<int, Result<ShardStream>>> results;
  std::vector<std::jthread> threads;  // ending these cancels what is still being opened

  const Time hedge_at = Clock::now() + limits::read_hedge_time;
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
