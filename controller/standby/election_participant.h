// The main loop of a controller that uses etcd.
#pragma once

#include "controller/standby/change_log.h"
#include "controller/standby/election.h"
#include "controller/standby/leadership.h"

namespace mendcast::controller {

/// Follows the change log as a standby, campaigns when there is no leader, and runs the Service
/// while this controller is the leader. Not thread-safe.
class ElectionParticipant {
 public:
  struct Settings {
    etcd::Settings etcd;
    ClusterKey key;
    std::string directory;  ///< The controller's data directory.
    std::string address;    ///< Where the other controllers reach this one.
    bool recover = false;
    /// Validates a catalog that has been fetched from the leader.
    std::function<Result<>(kv::Reader&)> check_catalog;
  };

  /// `store` must be the catalog in `settings.directory`.
  ElectionParticipant(Settings settings, std::unique_ptr<kv::Store> store, Service& service)
      : settings_(std::move(settings)), store_(std::move(store)), service_(service) {}

  /// Runs until `stop` is requested. Transient errors are retried, so an error is returned only if
  /// waiting cannot fix it.
  Result<> run(std::stop_token stop);

 private:
  Result<> run_once(std::stop_token stop);
  Result<pb::Presence> follow_log(const EtcdView& view);
  bool is_leader_serving(const std::string& leader) const;
  Result<> publish_presence(const EtcdView& view, const pb::Presence& presence);
  Result<> replace_catalog(const EtcdView& view, std::stop_token stop);
  Result<> campaign(const EtcdView& view, bool begins_log, std::stop_token stop);
  Result<> lead(const etcd::Condition& is_leader, const pb::LogHead& head, std::stop_token stop);
  bool should_step_down(const EtcdView& view);
  void stand_by(const std::string& reason);

  Settings settings_;
  std::unique_ptr<kv::Store> store_;
  Service& service_;
  etcd::Client client_{settings_.etcd};
  etcd::Client lease_client_{settings_.etcd};
  std::unique_ptr<Lease> lease_;
  LogFollower follower_{settings_.key};
  bool is_behind_ = false;    // The catalog is on the log, but has not reached its head.
  bool has_had_key_ = false;  // True once the key file has matched the log.
  std::string leader_;        // The leader's address, if etcd has just named one.
  Duration snapshot_timeout_ = limits::call_timeout / 2;
  std::string last_logged_reason_;
  Time last_fit_at_;              // When this leader was last fit to lead.
  Duration step_down_timeout_{};  // How long it may stay unfit before it steps down.
  Time next_campaign_;            // It does not campaign before this time.
};

}  // namespace mendcast::controller
