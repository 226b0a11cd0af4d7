// The interfaces between the controller's work (Service) and the mechanism that makes it the leader
// (Leadership), which is either an etcd election or simply being the only controller.
#pragma once

#include <stop_token>

#include "common/kv/store.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// One tenure as the leader. Thread-safe.
class Leadership {
 public:
  virtual ~Leadership() = default;

  /// Returns true if the leader was elected through etcd, and false if it is the only controller.
  virtual bool is_elected() const = 0;
  /// Returns true if no other controller can have been elected yet. Check it after computing a
  /// reply and before sending it, so that a deposed leader never returns stale data.
  virtual bool is_held() const = 0;
  /// Returns a token that is stopped soon after `is_held` becomes false.
  virtual std::stop_token ended() const = 0;

  /// Returns the reason why the catalog cannot be changed for now, or an empty string.
  virtual std::string why_read_only() const { return ""; }
  /// Returns every known controller, for status reports.
  virtual std::vector<pb::Status::Controller> controllers() const = 0;
  /// Removes a controller that is down from the list of known controllers.
  virtual Result<> forget_controller(const std::string& address) = 0;
};

/// The work that a controller does while it is the leader. All methods are called from one thread.
class Service {
 public:
  virtual ~Service() = default;

  /// Starts serving as the leader. `store` and `leadership` must stay valid until `stop` returns.
  virtual Result<> start(kv::Store& store, Leadership& leadership) = 0;
  /// Does periodic work. Call it repeatedly between `start` and `stop`.
  virtual Result<> poll() = 0;
  /// Returns true if the controller reaches too few nodes to serve any group, or if its disk is
  /// full or unhealthy.
  virtual bool is_unfit_to_lead() const = 0;
  virtual void stop() = 0;

  /// Sets what callers are told while this controller is not the leader. `leader` is the leader's
  /// address, or empty if there is none.
  virtual void stand_by(const std::string& leader, const std::string& reason) = 0;
};

}  // namespace mendcast::controller
