// What the chaos test does to a cluster, and what its operator does about that.
#pragma once

#include <atomic>
#include <random>

#include "tests/support/cluster.h"

namespace mendcast {

/// No node's disk is lost, at most one node's shards rot between scrubs, and nothing is forced.
class Incidents {
 public:
  /// The cluster is bridged. Its last controller is kept for a rival, which never uses etcd.
  Incidents(Cluster& cluster, uint64_t seed);

  /// Afterwards the same daemons run as before.
  void cause_one();
  /// Until every object has all its shards, and they are sound.
  void heal();
  /// Sees the drains and the rebalance through that have been ordered.
  void finish_moves();

  /// Whether reads may reach a controller that has been replaced, and cannot know. Any thread.
  bool has_rival() const { return has_rival_; }
  std::string tally() const;

 private:
  void kill_some();
  void freeze_some();
  void filter_some();
  void break_disks();
  void corrupt_shards();
  void lose_catalog();
  void restore_catalog();
  void start_rival();
  void lose_etcd();
  void order_moves();

  Words some_of(Words names, size_t most);
  void linger();
  void back_up(const Words& names);
  void restore(const std::string& name, const std::string& original, bool whole);
  void recover(const std::string& name);
  void follow_advice();

  Cluster& cluster_;
  std::mt19937_64 random_;
  Words controllers_;
  std::string rival_;
  std::atomic<bool> has_rival_ = false;
  std::map<std::string, int> counts_;
  Scratch backups_;
};

}  // namespace mendcast
