// Sends the controller's requests to nodes, looking up each node's address in the catalog.
#pragma once

#include "common/rpc/pool.h"
#include "controller/catalog/catalog.h"
#include "proto/node.pb.h"

namespace mendcast::controller {

/// Thread-safe.
class NodeClient {
 public:
  NodeClient(const Catalog& catalog, const ClusterKey& key)
      : catalog_(catalog), key_(key), pool_(key) {}

  /// Sends `request` to a node and returns the reply. Errors are prefixed with the node's name.
  template <typename Reply>
  Result<Reply> ask(const Id& node, pb::NodeRequest request, std::stop_token stop) {
    const pb::NodeRecord record = catalog_.state()->node(node);
    request.set_node(node);
    const io::Cancellation scope(std::move(stop));
    Result<Reply> reply = pool_.call<Reply>(record.address(), request);
    if (!reply) return with_context(record.name(), reply.error());
    return reply;
  }

  /// Opens a dedicated connection to a node, outside the pool.
  OpenResult connect(const Id& node, Duration timeout = limits::connect_timeout) const {
    return Connection::open(catalog_.state()->node(node).address(), key_, timeout);
  }

 private:
  const Catalog& catalog_;
  const ClusterKey key_;
  Pool pool_;
};

}  // namespace mendcast::controller
