// A plan's sources and targets are numbers. This says whose shards they are.
#pragma once

#include "controller/catalog/state.h"

namespace mendcast::controller {

struct Assignment {
  Plan plan;
  std::vector<ShardLocation> sources;
  std::vector<ShardLocation> targets;
};

}  // namespace mendcast::controller
