// What all the puts of one client share.
#pragma once

#include <atomic>
#include <map>
#include <memory>

#include "common/base/bytes.h"
#include "common/base/group_commit.h"
#include "common/base/guarded.h"
#include "common/base/limits.h"
#include "mendcast/result.h"

namespace mendcast::io {
class EventLoop;
}

namespace mendcast::client {

struct SmallPut;

/// Any thread may call.
class PutResources {
 public:
  PutResources();
  ~PutResources();

  /// One of a few loops that have threads. They are started as they are needed, and take turns.
  Result<io::EventLoop*> loop();

  /// One that has been used before if there is one, since fresh pages cost more than their use.
  Bytes buffer(size_t size);
  void give_back(Bytes buffer);

  /// For limits::slow_node_penalty_time, puts go to this node by unicast.
  void avoid_multicast(const Id& node);
  bool avoids_multicast(const Id& node);

  bool are_queues_full() const { return queued_bytes >= limits::all_put_queues_bytes; }

  /// Of rows that wait to be sent.
  std::atomic<size_t> queued_bytes = 0;
  /// Until then puts are left to their leases, so that a silent controller delays few aborts.
  std::atomic<Time> no_aborts_until;
  GroupCommit<SmallPut> small_puts{limits::put_batch_objects};

 private:
  Guarded<std::vector<Bytes>> buffers_;
  Guarded<std::map<Id, Time>> unicast_until_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<io::EventLoop>> loops_;
  size_t turn_ = 0;
};

}  // namespace mendcast::client
