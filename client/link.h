// A client's way into a cluster: the key, the controller's address, and open connections.
#pragma once

#include "common/rpc/pool.h"
#include "proto/controller.pb.h"

namespace mendcast::client {

/// Any thread may call.
class Link {
 public:
  /// Only the gateway may touch the reserved names of proto/parts.h.
  enum class Names { users, all };

  /// `controller` may be empty, for reading from nodes alone.
  Link(std::string controller, ClusterKey key, Names names = Names::users)
      : controller_(std::move(controller)), names_(names), pool_(std::move(key)) {}

  Result<> check_name(const std::string& name) const;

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
  /// Any number of them, a page at a time. Not found only if none of them is there.
  Result<> remove(const std::vector<std::string>& names);

  Pool& pool() { return pool_; }

 private:
  static constexpr Duration answer_time = limits::ledger_time + 3s;

  const std::string controller_;
  const Names names_;
  Pool pool_;
};

}  // namespace mendcast::client
