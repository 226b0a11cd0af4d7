// Answers the requests of proto/node.proto.
#pragma once

#include "node/repair_session.h"

namespace mendcast::node {

class Service {
 public:
  Service(Id id, Storage& storage, RepairPort& port)
      : id_(std::move(id)), storage_(storage), port_(port) {}

  /// Serves one connection until it ends.
  void serve(Connection& connection) const;

 private:
  Result<> handle(const pb::NodeRequest& request, Connection& connection,
                  RepairSession& session) const;

  const Id id_;
  Storage& storage_;
  RepairPort& port_;
};

}  // namespace mendcast::node
