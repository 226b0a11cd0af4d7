// Frontend accepts requests whether or not this controller is the leader. While it leads, the
// frontend runs a Controller and passes requests to it. Otherwise it tells callers who the leader
// is.
#pragma once

#include <future>

#include "controller/controller.h"
#include "controller/web/web.h"

namespace mendcast::controller {

class Frontend : public Service, public Reports {
 public:
  /// `code` is used only if a new cluster has to be created.
  Frontend(Settings settings, ClusterKey key, Code code, const DiskProbe& disk, bool elected)
      : key_(std::move(key)), code_(code), disk_(disk), elected_(elected) {
    settings_.set(std::move(settings));
  }
  ~Frontend() override;

  Result<> start(kv::Store& store, Leadership& leadership) override;
  Result<> poll() override;
  bool is_unfit_to_lead() const override;
  void stop() override;
  void stand_by(const std::string& leader, const std::string& reason) override;

  /// `reload`, `serve`, `local_report` and `leader_report` are thread-safe.
  void reload(const Settings& reloaded);
  void serve(std::unique_ptr<Connection> connection);
  Result<Report> local_report() override;
  Result<Report> leader_report() override;
  Result<pb::Usage> usage() override;

 private:
  // The objects that exist only during one tenure as the leader.
  struct Running {
    kv::Store& store;
    Leadership& leadership;
    std::unique_ptr<Catalog> catalog;
    std::unique_ptr<Controller> controller;
    std::stop_source stop;
    std::stop_callback<std::function<void()>> on_end{leadership.ended(),
                                                     [this] { stop.request_stop(); }};
  };

  /// Returns null unless this controller is the leader. `stop` blocks until every pointer returned
  /// from here has been released.
  std::shared_ptr<Running> running() const;
  pb::Role role() const;
  Error not_leading() const;

  Guarded<Settings> settings_;
  const ClusterKey key_;
  const Code code_;
  const DiskProbe& disk_;
  const bool elected_;
  std::unique_ptr<Running> owned_;
  std::future<void> released_;                // Ready once the last copy of `shared_` is gone.
  Guarded<std::shared_ptr<Running>> shared_;  // Points to `owned_`, for request threads.
  Guarded<pb::Role> standby_;                 // The role to report while not leading.
};

}  // namespace mendcast::controller
