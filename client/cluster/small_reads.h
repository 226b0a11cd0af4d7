// Combines a client's concurrent reads of small shards. Those for one node are sent together, and
// the node answers them together, which saves system calls and wake-ups at both ends.
#pragma once

#include <deque>

#include "common/base/guarded.h"
#include "common/rpc/pool.h"
#include "proto/node.pb.h"

namespace mendcast::client {

/// Thread-safe. Each node has one batch in flight, and reads that arrive meanwhile form the next.
class SmallReads {
 public:
  /// A read of an object that has one stripe. A read that its caller has dropped is not sent.
  struct Read {
    pb::NodeRequest request;
    uint64_t object_bytes = 0;
    /// The number of reads that the node has answered, which shows that it is making progress.
    const std::atomic<uint64_t>* answers = nullptr;
    /// The remaining members are valid once `done` has been set.
    io::Event done;
    std::atomic<bool> is_done = false;
    Result<> outcome;
    pb::ShardDescriptor descriptor;
    Bytes rows;
  };

  SmallReads(Pool& pool, io::EventLoops& loops) : pool_(pool), loops_(loops) {}

  /// Counts a small get as being in progress, until the result is destroyed.
  std::shared_ptr<void> enter() const { return gets_; }
  /// Returns true if enough gets are in progress to make up for the hand-over between threads.
  bool is_worthwhile() const;
  Result<std::shared_ptr<Read>> start(const std::string& address, pb::NodeRequest request,
                                      uint64_t object_bytes);

 private:
  using Batch = std::deque<std::shared_ptr<Read>>;
  struct Queue {
    Guarded<Batch> waiting;
    io::Event has_work;
    std::atomic<uint64_t> answers = 0;
    io::Coroutine sender;
  };

  void serve(const std::string& address, Queue& queue);
  Result<> exchange(const std::string& address, Queue& queue, Batch& batch);

  Pool& pool_;
  io::EventLoops& loops_;
  const std::shared_ptr<void> gets_ = std::make_shared<char>();
  Guarded<std::map<std::string, Queue>> queues_;
};

}  // namespace mendcast::client
