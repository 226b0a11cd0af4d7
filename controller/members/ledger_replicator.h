// Brings each node's copy of the ledger up to date, and knows how far each has come.
#pragma once

#include "common/rpc/pool.h"
#include "controller/catalog/catalog.h"
#include "proto/node.pb.h"

namespace mendcast::controller {

/// Any thread may call.
class LedgerReplicator {
 public:
  LedgerReplicator(Catalog& catalog, ClusterKey key) : catalog_(catalog), key_(std::move(key)) {}

  /// Until a group is trusted, nothing of it is sent: this catalog might be an old backup.
  void trust(uint32_t group);
  bool trusts(uint32_t group) const;
  void distrust_all();

  /// Feeds one node from `cursors` on, for as long as its session lasts. Returns early if the
  /// node's copy turns out not to be as it said, so that it can join again.
  void replicate(const Id& node, const std::map<uint32_t, uint64_t>& cursors, std::stop_token stop);

  /// How many of `nodes` have synced the group's ledger up to `sequence`.
  int count(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes) const;
  /// Waits until `needed` of them have.
  bool await(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes, int needed,
             Duration timeout, std::stop_token stop = {}) const;

  /// All that has been spent on feeding `node`.
  uint64_t wire_bytes(const Id& node) const;

 private:
  struct Progress {
    std::map<uint32_t, uint64_t> sequences;  // by group
    uint64_t wire_bytes = 0;
  };
  struct Stream;

  Result<bool> feed_once(const Id& node, const State& state, Stream& stream, std::stop_token stop);
  Result<pb::Feed> next_page(const State& state, const Group& group, uint64_t after) const;
  int count_locked(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes) const;

  Catalog& catalog_;
  const ClusterKey key_;
  mutable std::mutex mutex_;
  mutable std::condition_variable_any advanced_;
  std::map<Id, Progress> progress_;
  std::set<uint32_t> trusted_;
  bool distrusting_ = false;
};

}  // namespace mendcast::controller
