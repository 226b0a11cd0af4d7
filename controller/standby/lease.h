// A lease in etcd, which a thread keeps alive. The controller's keys there go when it does.
#pragma once

#include <atomic>
#include <functional>
#include <thread>

#include "controller/standby/etcd_client.h"

namespace mendcast::controller {

/// Any thread may call.
class Lease {
 public:
  /// `client` outlives it, and is used for nothing else meanwhile.
  static Result<std::unique_ptr<Lease>> grant(etcd::Client& client);
  Lease(etcd::Client& client, int64_t id, Time asked_at);
  /// Revokes it, so that nobody waits for it to run out.
  ~Lease();

  int64_t id() const { return id_; }
  /// Whether etcd cannot have let it run out. Once false, it stays so.
  bool is_sure() const;
  void give_up() const { ended_.request_stop(); }
  /// Does `work` on the disk. If that hangs, the lease is revoked, so that another may lead.
  Result<> watching(const std::function<Result<>()>& work) const;
  /// Stopped soon after it is no longer sure.
  std::stop_token ended() const { return ended_.get_token(); }

 private:
  void keep_alive(std::stop_token stop);

  etcd::Client& client_;
  const int64_t id_;
  std::atomic<Time> sure_until_;
  mutable std::atomic<Time> disk_deadline_ = Time::max();
  mutable std::stop_source ended_;
  std::jthread thread_;
};

}  // namespace mendcast::controller
