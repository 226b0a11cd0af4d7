// The part of the chaos test in which a client stores locked versions, and tries to destroy them.
#pragma once

#include <random>

#include "tests/support/gateway.h"

namespace mendcast {

/// Not thread-safe.
class LockedVersions {
 public:
  /// Creates a bucket with object lock.
  explicit LockedVersions(const Gateway& gateway);

  /// Puts a locked version, adds a delete marker, or tries to delete a locked version.
  void act(std::mt19937_64& random);

  /// Fails the test unless every acknowledged version is intact, and still locked.
  void check_all() const;

  /// Tries to delete the bucket, bypassing its locks. Returns true if it is gone.
  bool remove_bucket() const;

  size_t count() const { return versions_.size(); }

 private:
  std::string send(const std::string& path, const Words& flags) const;

  const Gateway& gateway_;
  std::map<std::string, std::string> versions_;  // The SHA-256 of each, by request path.
};

}  // namespace mendcast
