// What callers reach, whether or not this controller leads. While it does, it runs a Controller.
#pragma once

#include <future>

#include "controller/controller.h"
#include "controller/web/web.h"

namespace mendcast::controller {

class Frontend : public Service, public Reports {
 public:
  /// `code` is for a new cluster.
  Frontend(Settings settings, ClusterKey key, Code code, const DiskProbe& disk, bool elected)
      : settings_(std::move(settings)),
        key_(std::move(key)),
        code_(code),
        disk_(disk),
        elected_(elected) {}
  ~Frontend() override;

  Result<> start(kv::Store& store, Leadership& leadership) override;
  Result<> tend() override;
  bool is_unfit() const override;
  void stop() override;
  void stand_by(const std::string& leader, const std::string& reason) override;

  /// Any thread may call these.
  void serve(Connection& connection);
  Result<Report> own_report() override;
  Result<Report> leaders_report() override;

 private:
  struct Running {
    kv::Store& store;
    Leadership& leadership;
    std::unique_ptr<Catalog> catalog;
    std::unique_ptr<Controller> controller;
    std::stop_source stop;
    std::stop_callback<std::function<void()>> on_end{leadership.ended(),
                                                     [this] { stop.request_stop(); }};
  };

  /// Null unless it leads. `stop` waits until nobody holds the result.
  std::shared_ptr<Running> running() const;
  pb::Role role() const;
  Error not_leading() const;

  Settings settings_;
  const ClusterKey key_;
  const Code code_;
  const DiskProbe& disk_;
  const bool elected_;
  std::unique_ptr<Running> owned_;
  std::future<void> released_;
  Guarded<std::shared_ptr<Running>> shared_;
  Guarded<pb::Role> standby_;
};

}  // namespace mendcast::controller
