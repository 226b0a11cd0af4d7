// A spell of leading that was won in etcd, and the leader's care of the room that it takes there.
#pragma once

#include "common/base/guarded.h"
#include "controller/standby/election.h"
#include "controller/standby/leadership.h"
#include "controller/standby/lease.h"

namespace mendcast::controller {

Result<EtcdView> read_view(etcd::Client& client);

class Elected : public Leadership {
 public:
  Elected(etcd::Settings settings, const Lease& lease, etcd::Condition leading)
      : settings_(std::move(settings)), lease_(lease), leading_(std::move(leading)) {}

  bool is_elected() const override { return true; }
  bool is_sure() const override { return lease_.is_sure(); }
  std::stop_token ended() const override { return lease_.ended(); }
  std::vector<pb::Status::Controller> controllers() const override { return controllers_.copy(); }
  Result<> forget_controller(const std::string& address) override;

  /// Notes the controllers, trims the log, and has etcd's history compacted. One thread.
  void tend(etcd::Client& client, const EtcdView& view);

 private:
  const etcd::Settings settings_;
  const Lease& lease_;
  const etcd::Condition leading_;
  Guarded<std::vector<pb::Status::Controller>> controllers_;
  uint64_t trimmed_ = 0;
  int64_t marked_revision_ = 0;  // to which the next compaction goes
  uint64_t marked_offset_ = 0;
};

}  // namespace mendcast::controller
