// A node's standing connection to the controller.
#pragma once

#include "common/multicast/driver.h"
#include "common/rpc/connection.h"
#include "node/identity.h"
#include "node/storage.h"

namespace mendcast::node {

struct Presence {
  std::string controller;
  ClusterKey key;
  std::string directory;
  Identity identity;
  std::string host;
  Address listening;
};

/// Joins, beats and rejoins until `stop`. Fails only for what waiting cannot mend.
Result<> keep_in_touch(const Presence& presence, const Storage& storage,
                       const multicast::Drops& drops, std::stop_token stop);

}  // namespace mendcast::node
