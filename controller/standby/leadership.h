// Between the controller's work and whatever makes it the leader.
#pragma once

#include <stop_token>

#include "common/kv/store.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// One spell of leading. Any thread may call.
class Leadership {
 public:
  virtual ~Leadership() = default;

  virtual bool is_elected() const = 0;
  /// Whether no other controller can have been elected yet. It is asked after an answer has been
  /// worked out, and before that is sent.
  virtual bool is_sure() const = 0;
  /// Stopped soon after it is no longer sure.
  virtual std::stop_token ended() const = 0;

  virtual std::vector<pb::Status::Controller> controllers() const = 0;
  virtual Result<> forget_controller(const std::string& address) = 0;
};

/// What a leader runs. One thread.
class Service {
 public:
  virtual ~Service() = default;

  /// Both outlive the next `stop`.
  virtual Result<> start(kv::Store& store, Leadership& leadership) = 0;
  /// For calling again and again meanwhile.
  virtual Result<> tend() = 0;
  /// It hears too few nodes to serve any group, or its disk is full or sick.
  virtual bool is_unfit() const = 0;
  virtual void stop() = 0;

  /// What to tell callers until the next `start`. `leader` is its address, if there is one.
  virtual void stand_by(const std::string& leader, const std::string& reason) = 0;
};

}  // namespace mendcast::controller
