#include "client/cluster/small_reads.h"

#include "common/base/exceptions.h"

namespace mendcast::client {
namespace {

constexpr int min_concurrent_gets = 3;

void finish_read(SmallReads::Read& read, const Result<>& outcome) {
  read.outcome = outcome;
  read.is_done = true;
  read.done.set();
}

}  // namespace

bool SmallReads::is_worthwhile() const { return gets_.use_count() > min_concurrent_gets; }

Result<std::shared_ptr<SmallReads::Read>> SmallReads::start(const std::string& address,
                                                            pb::NodeRequest request,
                                                            uint64_t object_bytes) {
  Queue* const queue = TRY(queues_.with([&](auto& queues) -> Result<Queue*> {
    Queue& found = queues[address];
    if (found.sender.has_ended())
      found.sender = TRY(io::Coroutine::start([this, address, &found] { serve(address, found); },
                                              TRY(loops_.next())));
    return &found;
  }));
  const auto read = std::make_shared<Read>();
  read->request = std::move(request);
  read->object_bytes = object_bytes;
  read->answers = &queue->answers;
  queue->waiting.with([&](Batch& waiting) { waiting.push_back(read); });
  queue->has_work.set();
  return read;
}

void SmallReads::serve(const std::string& address, Queue& queue) {
  while (queue.has_work.wait()) {
    Batch batch = queue.waiting.with([](Batch& waiting) { return std::exchange(waiting, {}); });
    std::erase_if(batch, [](const auto& read) { return read.use_count() == 1; });
    if (batch.empty()) continue;
    const Result<> outcome = catch_exceptions([&] { return exchange(address, queue, batch); });
    for (const auto& read : batch) finish_read(*read, outcome);
  }
}

// Removes each read from `batch` once it has been answered.
Result<> SmallReads::exchange(const std::string& address, Queue& queue, Batch& batch) {
  std::unique_ptr<Connection> connection = TRY(pool_.take(address));
  for (const auto& read : batch) TRY(connection->stage(read->request));
  for (pb::Empty frame; !batch.empty(); batch.pop_front()) {
    Read& read = *batch.front();
    Result<> outcome = connection->receive(read.descriptor, limits::shard_read_timeout);
    // With a wrong size, the number of frames that follow is unknown. The reader reports the shard.
    const bool is_in_step = !outcome || read.descriptor.object().size() == read.object_bytes;
    if (outcome && is_in_step)
      outcome = connection->receive(frame, limits::shard_read_timeout, &read.rows);
    if (connection->broken()) return outcome;
    ++queue.answers;
    finish_read(read, outcome);
    if (is_in_step) continue;
    batch.pop_front();
    return closed_error();
  }
  pool_.give_back(address, std::move(connection));
  return {};
}

}  // namespace mendcast::client
