// The parts of the controller that repair uses.
#pragma once

#include "common/base/guarded.h"
#include "controller/members/idle_gate.h"
#include "controller/placement/slot_assigner.h"
#include "controller/repair/settings.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

struct RepairServices {
  Catalog& catalog;
  Membership& membership;
  LedgerReplicator& replicator;
  NodeClient& nodes;
  SlotAssigner& assigner;
  ShardChecker& checker;
  const Guarded<RepairSettings>& settings;
  IdleGate& gate;
};

}  // namespace mendcast::controller
