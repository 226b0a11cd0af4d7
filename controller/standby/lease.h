// An etcd lease that a background thread keeps alive. When the lease ends, etcd deletes the keys
// attached to it, including the leader key.
#pragma once

#include <atomic>
#include <functional>
#include <thread>

#include "controller/standby/etcd_client.h"

namespace mendcast::controller {

/// Thread-safe.
class Lease {
 public:
  /// Obtains a new lease. `client` must outlive it, and must not be used for anything else
  /// meanwhile.
  static Result<std::unique_ptr<Lease>> grant(etcd::Client& client);
  Lease(etcd::Client& client, int64_t id, Time sent_at);
  /// Revokes the lease, so that other controllers need not wait for it to expire.
  ~Lease();

  int64_t id() const { return id_; }
  /// Returns true if the lease cannot have expired in etcd and has not been given up. Once it has
  /// returned false, it always does.
  bool is_held() const;
  /// Stops renewing the lease, and makes `is_held` false.
  void give_up() const { ended_.request_stop(); }
  /// Runs `work`, which accesses the disk. If it hangs for longer than the lease time, the lease is
  /// revoked so that another controller can lead.
  Result<> with_disk_watchdog(const std::function<Result<>()>& work) const;
  /// Returns a token that is stopped soon after `is_held` becomes false.
  std::stop_token ended() const { return ended_.get_token(); }

 private:
  void keep_alive(std::stop_token stop);

  etcd::Client& client_;
  const int64_t id_;
  std::atomic<Time> held_until_;
  mutable std::atomic<Time> disk_deadline_ = Time::max();
  mutable std::stop_source ended_;
  std::jthread thread_;
};

}  // namespace mendcast::controller
