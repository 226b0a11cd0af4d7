// A plan refers to its sources and targets by index. An Assignment maps them to shard locations.
#pragma once

#include "controller/catalog/state.h"

namespace mendcast::controller {

struct Assignment {
  Plan plan;
  std::vector<ShardLocation> sources;
  std::vector<ShardLocation> targets;
};

}  // namespace mendcast::controller
