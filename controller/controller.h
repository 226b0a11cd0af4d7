// The controller as a whole: its parts, its background threads, and its answers to
// proto/controller.proto.
#pragma once

#include <thread>

#include "controller/members/node_sessions.h"
#include "controller/members/silences.h"
#include "controller/objects/puts.h"
#include "controller/objects/tombstones.h"
#include "controller/objects/upload_expiry.h"
#include "controller/repair/repair_manager.h"
#include "controller/scrub/scrubber.h"
#include "controller/status/status.h"

namespace mendcast::controller {

/// What the operator chooses anew at each start.
struct Settings {
  RepairSettings repair;
  ScrubSettings scrub;
  std::optional<Duration> upload_expiry = 7 * 24h;
};

class Controller {
 public:
  /// `catalog` outlives the controller.
  static Result<std::unique_ptr<Controller>> start(const Settings& settings, const ClusterKey& key,
                                                   Catalog& catalog);
  Controller(Settings settings, const ClusterKey& key, Catalog& catalog)
      : settings_(std::move(settings)),
        catalog_(catalog),
        nodes_(catalog, key),
        replicator_(catalog, key) {}

  /// Serves one connection until it ends.
  void serve(Connection& connection, std::stop_token stop);

  const StatusReporter& reporter() const { return reporter_; }

 private:
  using Task = std::function<Result<>(std::stop_token, Duration elapsed)>;

  void repeat(Duration interval, Task task);
  void keep_time(Duration elapsed);
  Result<> keep_house(Duration elapsed);
  Result<> handle(const pb::ControllerRequest& request, Connection& connection,
                  std::stop_token stop);

  // Each part uses only those above it.
  const Settings settings_;
  Catalog& catalog_;

  NodeClient nodes_;
  LedgerReplicator replicator_;
  Membership membership_{settings_.repair.fail_after};
  SafeMode safe_mode_;
  SilenceRecorder silences_{catalog_, membership_};
  SlotAssigner assigner_{catalog_, membership_, replicator_, safe_mode_};
  Recovery recovery_{catalog_, membership_, nodes_, safe_mode_};
  NodeSessions sessions_{catalog_, membership_, replicator_, safe_mode_, assigner_, recovery_};

  Puts puts_{catalog_, membership_, replicator_};
  UploadExpiry uploads_{catalog_, membership_, replicator_, settings_.upload_expiry};
  TombstonePurger purger_{catalog_, replicator_};

  ShardChecker checker_{catalog_, nodes_};
  Scrubber scrubber_{catalog_, membership_, safe_mode_, checker_, settings_.scrub};

  RepairManager repair_{catalog_,  membership_, replicator_,     nodes_,
                        assigner_, checker_,    settings_.repair};
  StatusReporter reporter_{catalog_, membership_,          safe_mode_,
                           checker_, repair_.activities(), settings_.repair};

  std::vector<std::jthread> tasks_;
};

}  // namespace mendcast::controller
