// A controller's life with etcd: it follows the log, and leads when its turn comes.
#pragma once

#include "controller/standby/change_log.h"
#include "controller/standby/election.h"
#include "controller/standby/leadership.h"

namespace mendcast::controller {

class Replica {
 public:
  struct Settings {
    etcd::Settings etcd;
    ClusterKey key;
    std::string directory;
    std::string address;  ///< At which the others reach this controller.
    bool recover = false;
    std::function<Result<>(kv::Reader&)> check_catalog;  ///< Of one that the leader has sent.
  };

  /// `store` is the catalog in the directory.
  Replica(Settings settings, std::unique_ptr<kv::Store> store, Service& service)
      : settings_(std::move(settings)), store_(std::move(store)), service_(service) {}

  /// Until `stop`. Fails only for what waiting cannot mend.
  Result<> run(std::stop_token stop);

 private:
  Result<> take_turn(std::stop_token stop);
  Result<pb::Presence> follow(const EtcdView& view);
  bool is_leader_serving(const std::string& leader) const;
  Result<> announce(const pb::Presence& presence);
  Result<> replace_catalog(const EtcdView& view, std::stop_token stop);
  Result<> campaign(const EtcdView& view, bool begins_log, std::stop_token stop);
  Result<> lead(const etcd::Condition& leading, const pb::LogHead& head, std::stop_token stop);
  bool should_step_down(const EtcdView& view);
  void stand_by(const std::string& leader, const std::string& reason);

  Settings settings_;
  std::unique_ptr<kv::Store> store_;
  Service& service_;
  etcd::Client client_{settings_.etcd};
  etcd::Client lease_client_{settings_.etcd};
  std::unique_ptr<Lease> lease_;
  std::string announced_;
  std::string last_said_;
  Time heard_node_at_;
  Duration cut_off_timeout_{};
  Time next_campaign_;
};

}  // namespace mendcast::controller
