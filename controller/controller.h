// Controller owns the subsystems of a leading controller, runs their background threads, and
// handles the requests in proto/controller.proto.
#pragma once

#include <thread>

#include "common/base/units.h"
#include "controller/members/node_sessions.h"
#include "controller/members/silence_recorder.h"
#include "controller/moves/mover.h"
#include "controller/objects/bucket_settings.h"
#include "controller/objects/lifecycle.h"
#include "controller/objects/purger.h"
#include "controller/objects/puts.h"
#include "controller/objects/upload_expiry.h"
#include "controller/placement/auto_drainer.h"
#include "controller/repair/repair_manager.h"
#include "controller/scrub/background_scrub.h"
#include "controller/scrub/scrubber.h"
#include "controller/standby/leadership.h"
#include "controller/status/status.h"

namespace mendcast::controller {

/// Settings that come from flags at each start, and are not stored in the catalog.
struct Settings {
  RepairSettings repair;
  ScrubSettings scrub;
  std::optional<uint64_t> slot_bytes;  ///< See SlotPolicy.
  std::optional<Duration> upload_expiry = 7 * 24h;
  bool broadcasts_puts = false;
  bool force = false;
};

class Controller {
 public:
  /// Creates a controller and starts its background threads. `catalog`, `disk` and `leadership`
  /// must outlive it.
  static Result<std::unique_ptr<Controller>> start(const Settings& settings, const ClusterKey& key,
                                                   Catalog& catalog, const DiskProbe& disk,
                                                   Leadership& leadership);
  Controller(Settings settings, const ClusterKey& key, Catalog& catalog, const DiskProbe& disk,
             Leadership& leadership)
      : settings_(std::move(settings)),
        catalog_(catalog),
        disk_(disk),
        leadership_(leadership),
        nodes_(catalog, key) {
    reload(settings_);
  }

  /// Applies the settings that can change at run time. Thread-safe.
  void reload(const Settings& settings);

  /// Serves one connection until it closes, or becomes a node's session. `request` is its first
  /// request, which the caller has already read.
  void serve(pb::ControllerRequest request, std::unique_ptr<Connection> connection,
             std::stop_token stop);

  Result<pb::Status> status() const;
  Result<pb::Rounds> rounds() const { return reporter_.rounds(); }
  Result<pb::Usage> usage() const;

  pb::Role role() const;
  /// Returns true if the controller reaches fewer than k holders in every group.
  bool is_cut_off() const;
  /// Returns true if the recovery of the catalog has to be restarted.
  bool must_recover_again() const { return replicator_.must_recover_again(); }
  /// Cancels the requests that are waiting for nodes.
  void shut_down();

 private:
  using Task = std::function<Result<>(std::stop_token, Duration elapsed)>;
  enum class Access { read, change };

  static constexpr Duration tick_interval = 25ms;

  void run_periodically(Duration interval, Task task);
  void tick();
  void update_slot_policy();
  Result<> run_housekeeping(Duration elapsed);
  Result<> handle(const pb::ControllerRequest& request, Connection& connection,
                  std::stop_token stop);
  std::string why_no_puts() const;
  Result<pb::PutTicket> begin_puts(const pb::BeginPuts& request, Connection& client);
  Result<pb::Committed> change_if(const pb::ChangeIf& request);
  Result<pb::Committed> remove(const pb::Remove& request, const RemovalFilter& filter = {});
  Result<pb::Location> locate_for(const pb::ControllerRequest& request, Connection& client);
  Result<> configure_bucket(const pb::ConfigureBucket& request);

  Result<pb::Notes> add_group(const pb::AddGroup& request);
  bool has_live_node() const;
  void await_nodes(std::stop_token stop) const;
  Result<pb::Notes> forget(const std::string& name);
  template <typename Work>
  auto when_allowed(Access access, std::stop_token stop, Work work) const;
  template <typename Reply>
  Result<> answer(Connection& connection, const Result<Reply>& reply) const;

  // The members are in dependency order: each uses only those declared before it.
  const Settings settings_;  // As they were at the start.
  Guarded<RepairSettings> repair_settings_;
  Guarded<ScrubSettings> scrub_settings_;
  Catalog& catalog_;
  const DiskProbe& disk_;
  Leadership& leadership_;
  const Time started_at_ = Clock::now();

  NodeClient nodes_;
  IdleGate gate_{Membership::idle_interval(settings_.repair.fail_after)};
  Membership membership_{settings_.repair.fail_after,
                         {[last = Clock::now()]() mutable {
                            const Time now = Clock::now();
                            return now - std::exchange(last, now);
                          },
                          [this] { gate_.wake(); }}};
  // Only the thread that calls `tick` uses these.
  MembershipView logged_members_;
  bool was_idle_ = false;
  Snapshot policy_state_;
  LedgerReplicator replicator_{
      catalog_,
      membership_,
      nodes_,
      gate_,
      {settings_.force, leadership_.is_elected(), rejoin_time, settings_.repair.fail_after,
       static_cast<uint64_t>(unix_milliseconds() / 1000)}};
  SilenceRecorder silences_{catalog_, membership_};
  SlotAssigner assigner_{catalog_, membership_, replicator_};
  AutoDrainer auto_drainer_{catalog_, membership_, assigner_};
  NodeSessions sessions_{catalog_, membership_, nodes_, replicator_};

  ReadLeases readers_{catalog_};
  Puts puts_{catalog_, membership_, replicator_, assigner_, readers_};
  UploadExpiry uploads_{catalog_, membership_, replicator_, readers_, settings_.upload_expiry};
  Lifecycle lifecycle_{catalog_,
                       [this](const pb::Remove& request, const RemovalFilter& filter) -> Result<> {
                         TRY(remove(request, filter));
                         return {};
                       }};
  SettingsKeeper bucket_settings_{catalog_, durability_of(replicator_)};
  Purger purger_{catalog_, std::bind_front(&LedgerReplicator::count, &replicator_)};

  ShardChecker checker_{catalog_, nodes_};
  Scrubber scrubber_{catalog_, membership_, replicator_, checker_};
  BackgroundScrub background_scrub_{catalog_, membership_, replicator_, checker_, scrub_settings_};

  RepairManager repair_{
      {catalog_, membership_, replicator_, nodes_, assigner_, checker_, repair_settings_, gate_}};
  Copier copier_{catalog_, membership_, nodes_, puts_, repair_, repair_settings_};
  MovePasses passes_{catalog_, membership_, puts_, copier_};
  Mover mover_{catalog_, membership_, replicator_, assigner_, passes_, repair_, disk_};

  StatusReporter reporter_{catalog_, membership_,          replicator_,
                           checker_, repair_.activities(), repair_settings_};

  std::vector<std::jthread> tasks_;
};

}  // namespace mendcast::controller
