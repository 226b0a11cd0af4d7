// A client's way into a cluster: the key, the controller's address, and open connections.
#pragma once

#include "common/rpc/pool.h"
#include "proto/controller.pb.h"

namespace mendcast::client {

/// Any thread may call.
class Link {
 public:
  /// `controller` may be empty, for reading from nodes alone.
  Link(std::string controller, ClusterKey key)
      : controller_(std::move(controller)), pool_(std::move(key)) {}

  template <typename Reply>
  Result<Reply> ask(const pb::ControllerRequest& request, std::stop_token stop = {}) {
    std::unique_ptr<Connection> connection = TRY(connect(stop));
    Result<Reply> reply = [&] {
      const auto guard = connection->interrupt_on(stop);
      return connection->call<Reply>(request, answer_time);
    }();
    if (connection->broken()) return within("the controller at " + controller_, reply.error());
    pool_.give_back(controller_, std::move(connection));
    return reply;
  }

  Result<std::unique_ptr<Connection>> connect(std::stop_token stop = {});
  Result<pb::Status> status();
  Result<pb::Rounds> rounds();
  Result<> remove(const std::string& name);

  Pool& pool() { return pool_; }

 private:
  static constexpr Duration answer_time = limits::ledger_time + 3s;

  const std::string controller_;
  Pool pool_;
};

}  // namespace mendcast::client
