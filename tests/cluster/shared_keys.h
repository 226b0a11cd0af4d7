// The part of the chaos test in which several S3 clients compete for the same keys.
#pragma once

#include <mutex>
#include <random>
#include <set>

#include "tests/cluster/fault_injector.h"
#include "tests/support/gateway.h"
#include "tests/support/linearizability.h"

namespace mendcast {

/// Sends random requests to a gateway, and records each key's history. Thread-safe.
///
/// Most requests go to the two newest keys, and a new key is added every few seconds. The other
/// requests go to recent keys, which change so rarely that a lost change stays visible.
class SharedKeys {
 public:
  /// Creates the bucket.
  SharedKeys(const Cluster& cluster, const Gateway& gateway, const FaultInjector& faults);

  /// Reads, puts, deletes or updates one key. A put may be multipart, and a put or a delete may be
  /// conditional.
  void act(std::mt19937_64& random);
  /// These read each key until it answers, and throw if one never does.
  void read_recent();
  void read_all();
  /// Fails the test if the history of a key is not linearizable.
  void check();
  /// Tries to delete the bucket, with its objects and open uploads. Returns true if it is gone.
  bool remove_bucket() const;

  /// Returns true once each kind of request has succeeded, without which `check` proves little.
  bool has_covered_all_kinds() const;
  std::string summary() const;

 private:
  using Operation = linearizability::Operation;

  struct Key {
    std::vector<Operation> history;
    std::string last_etag;
  };

  int newest_key() const;
  void read_from(int first_key);
  Operation::Answer get(int key);
  void put(int key, std::mt19937_64& random);
  void remove(int key, std::mt19937_64& random);
  void update(int key, std::mt19937_64& random);
  std::optional<std::string> random_condition(int key, std::mt19937_64& random);
  std::optional<std::string> upload_part(int key, const Words& headers, const Words& body) const;
  Operation::Answer send(int key, Operation operation, const std::string& query, Words flags);

  const Cluster& cluster_;
  const Gateway& gateway_;
  const FaultInjector& faults_;
  const Time began_ = Clock::now();
  mutable std::mutex mutex_;
  std::map<int, Key> keys_;
  std::set<int> unchecked_;
  std::set<std::pair<Operation::Kind, bool>> succeeded_;  // The flag marks a multipart upload.
  std::map<std::string, int> failures_;                   // By error code.
};

}  // namespace mendcast
