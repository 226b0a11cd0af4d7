// The resources that all puts of one client share.
#pragma once

#include <atomic>
#include <map>
#include <set>

#include "common/base/bytes.h"
#include "common/base/guarded.h"
#include "common/base/limits.h"
#include "common/io/group_commit.h"
#include "mendcast/result.h"

namespace mendcast::client {

struct SmallPut;

/// Thread-safe.
class PutResources {
 public:
  /// Returns a buffer of `size` bytes. Buffers passed to `give_back` are reused, because faulting
  /// in fresh pages costs more than filling them.
  Bytes buffer(size_t size);
  void give_back(Bytes buffer);

  /// Makes puts use unicast for this node for the next limits::slow_node_penalty_time.
  void avoid_multicast(const Id& node);
  bool avoids_multicast(const Id& node);

  /// Remembers whether the object `name` existed when it was last looked for. This is only a hint.
  void set_seen(const std::string& name, bool exists);
  bool has_seen(const std::string& name);

  bool are_queues_full() const { return queued_bytes >= limits::total_put_queue_bytes; }

  /// The total size of the rows that are queued for sending.
  std::atomic<size_t> queued_bytes = 0;
  /// Until this time, failed puts send no abort request and simply let their leases expire. An
  /// unresponsive controller therefore delays only a few of them.
  std::atomic<Time> no_aborts_until;
  /// Combines concurrent small puts into batches.
  io::GroupCommit<SmallPut> small_puts{limits::put_batch_objects, /*max_delay=*/10ms};

 private:
  Guarded<std::vector<Bytes>> buffers_;
  Guarded<std::map<Id, Time>> unicast_until_;
  Guarded<std::set<std::string>> seen_names_;
};

}  // namespace mendcast::client
