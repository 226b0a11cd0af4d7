// Leadership that was won in an etcd election, and the leader's housekeeping in etcd.
#pragma once

#include "common/base/guarded.h"
#include "controller/standby/change_log.h"
#include "controller/standby/election.h"
#include "controller/standby/leadership.h"
#include "controller/standby/lease.h"

namespace mendcast::controller {

/// Reads the election's keys from etcd in one transaction.
Result<EtcdView> read_view(etcd::Client& client);

/// One tenure as the elected leader. It lasts as long as the lease is held.
class ElectedLeadership : public Leadership {
 public:
  ElectedLeadership(etcd::Settings settings, const Lease& lease, etcd::Condition is_leader,
                    const LoggedStore& store)
      : settings_(std::move(settings)),
        lease_(lease),
        is_leader_(std::move(is_leader)),
        store_(store) {}

  bool is_elected() const override { return true; }
  bool is_held() const override { return lease_.is_held(); }
  std::stop_token ended() const override { return lease_.ended(); }
  std::string why_read_only() const override { return store_.why_read_only(); }
  std::vector<pb::Status::Controller> controllers() const override { return controllers_.copy(); }
  Result<> forget_controller(const std::string& address) override;

  /// Refreshes the list of controllers, trims the log, and compacts etcd's revision history. Call
  /// it periodically, from one thread.
  void maintain(etcd::Client& client, const EtcdView& view);

 private:
  const etcd::Settings settings_;
  const Lease& lease_;
  const etcd::Condition is_leader_;
  const LoggedStore& store_;
  Guarded<std::vector<pb::Status::Controller>> controllers_;
  uint64_t trimmed_offset_ = 0;
  int64_t marked_revision_ = 0;  // The next compaction goes up to this revision.
  uint64_t marked_offset_ = 0;   // The end of the log when that revision was marked.
};

}  // namespace mendcast::controller
