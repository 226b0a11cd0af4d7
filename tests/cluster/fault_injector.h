// Injects the faults of the chaos test, and responds to them as an operator would.
#pragma once

#include <atomic>
#include <random>

#include "tests/support/cluster.h"

namespace mendcast {

/// Injects random faults that the cluster must survive without data loss. It never erases a node's
/// disk, and corrupts the shards of at most one node between scrubs. After it has used --force, it
/// brings the missing nodes back and merges their changes.
class FaultInjector {
 public:
  /// `cluster` must be bridged. Its last controller is reserved as the rival: a second controller
  /// that runs outside etcd and competes for the nodes.
  FaultInjector(Cluster& cluster, uint64_t seed);

  /// Injects one fault whose name contains `filter`, and then ends it. Afterwards the same daemons
  /// are running as before.
  void inject_one(const std::string& filter);
  /// Waits until every object has all its shards, and a scrub has verified them.
  void heal();
  /// Waits until all group drains and rebalances have finished.
  void finish_moves();

  /// Reads may be stale while the rival runs, and from a forced recovery until its merge. Take a
  /// mark before a request, and ask afterwards whether it overlapped such a period. Thread-safe.
  int staleness_mark() const { return staleness_mark_; }
  bool may_be_stale_since(int mark) const { return mark % 2 == 1 || mark != staleness_mark_; }
  /// Returns a summary of how often each fault was injected.
  std::string summary() const;

 private:
  void kill_some();
  void replace_and_return();
  void freeze_some();
  void filter_some();
  void break_disks();
  void corrupt_shards();
  void lose_catalog();
  void restore_catalog();
  void start_rival();
  void force_recovery();
  void lose_etcd();
  void start_moves();

  Words some_of(Words names, size_t max_count);
  void pause_randomly();
  bool is_moving() const;
  void back_up(const Words& names);
  void restore(const std::string& name, const std::string& original, bool whole);
  void recover(const std::string& name);
  void follow_advice();
  std::pair<Words, int> dispensable_group();
  void recover_alone();
  void merge(const Words& returned);

  Cluster& cluster_;
  std::mt19937_64 random_;
  Words controllers_;
  std::string rival_;
  std::atomic<int> staleness_mark_ = 0;  // Odd while reads may be stale.
  bool needs_force_ = false;
  bool do_groups_overlap_ = false;
  std::map<std::string, int> counts_;
  Scratch backups_;
};

}  // namespace mendcast
