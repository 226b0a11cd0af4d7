#include "controller/frontend.h"

#include "common/base/exceptions.h"
#include "common/base/version.h"
#include "controller/standby/snapshot.h"

namespace mendcast::controller {

Frontend::~Frontend() { Frontend::stop(); }

Result<> Frontend::start(kv::Store& store, Leadership& leadership) {
  std::unique_ptr<Running> instance(new Running{store, leadership});
  instance->catalog = TRY(Catalog::open(store, code_));
  instance->controller = TRY(catch_exceptions([&] {
    return Controller::start(settings_.copy(), key_, *instance->catalog, disk_, leadership);
  }));
  owned_ = std::move(instance);
  const auto release = std::make_shared<std::promise<void>>();
  released_ = release->get_future();
  shared_.set({owned_.get(), [release](Running*) { release->set_value(); }});
  // A reload during the start has found no controller to tell.
  settings_.with([&](const Settings& settings) { owned_->controller->reload(settings); });
  return {};
}

Result<> Frontend::poll() {
  // --force applies only until the first epoch is established, and not to later tenures.
  if (const Snapshot state = owned_->catalog->state();
      state->is_established() && !state->groups.empty())
    settings_.with([](Settings& settings) { settings.force = false; });
  if (!owned_->controller->must_recover_again()) return {};
  kv::Store& store = owned_->store;
  Leadership& leadership = owned_->leadership;
  stop();
  TRY(mark_for_recovery(store));
  return start(store, leadership);
}

void Frontend::reload(const Settings& reloaded) {
  settings_.with([&](Settings& settings) {
    settings.scrub = reloaded.scrub;
    settings.repair.fail_after = reloaded.repair.fail_after;
    settings.repair.deadline = reloaded.repair.deadline;
    settings.repair.bytes_per_second = reloaded.repair.bytes_per_second;
    if (const std::shared_ptr<Running> active = shared_.copy())
      active->controller->reload(settings);
  });
}

bool Frontend::is_unfit_to_lead() const {
  return owned_ &&
         (owned_->controller->is_cut_off() || !disk_.health() || disk_.free_space().bytes == 0);
}

void Frontend::stop() {
  if (!owned_) return;
  shared_.set(nullptr);
  owned_->stop.request_stop();
  owned_->controller->shut_down();
  released_.wait();
  owned_.reset();
}

void Frontend::stand_by(const std::string& leader, const std::string& reason) {
  pb::Role result;
  result.set_leader(leader);
  result.set_reason(reason);
  standby_.set(result);
}

std::shared_ptr<Frontend::Running> Frontend::running() const {
  std::shared_ptr<Running> active = shared_.copy();
  return active && active->leadership.is_held() ? active : nullptr;
}

pb::Role Frontend::role() const {
  pb::Role result = standby_.copy();
  if (const std::shared_ptr<Running> active = running()) {
    result = active->controller->role();
  }
  result.set_elected(elected_);
  result.set_protocol(protocol::current);
  return result;
}

Error Frontend::not_leading() const {
  return fail(ErrorKind::unavailable, "this controller does not lead: {}",
              standby_.copy().reason());
}

void Frontend::serve(std::unique_ptr<Connection> connection) {
  pb::ControllerRequest request;
  for (bool claimed_leadership = false; connection->receive(request, limits::idle_timeout);) {
    if (request.has_role()) {
      const pb::Role result = role();
      claimed_leadership = result.leads();
      if (!connection->send(result)) return;
    } else if (const std::shared_ptr<Running> active = running()) {
      const io::Cancellation scope(active->stop.get_token());
      if (request.has_snapshot()) return best_effort(send_snapshot(active->store, *connection));
      return active->controller->serve(std::move(request), std::move(connection),
                                       active->stop.get_token());
    } else if (claimed_leadership || !connection->send_error(not_leading())) {
      return;
    }
  }
}

Result<Report> Frontend::local_report() {
  const std::shared_ptr<Running> active = running();
  if (!active) return not_leading();
  // Starting a round moves the oldest round's record into the totals of dropped rounds. Retry if
  // that happens between the two reads, so that the round is counted exactly once.
  for (int tries = 1;; ++tries) {
    const Snapshot before = active->catalog->state();
    pb::Rounds rounds = TRY(active->controller->rounds());
    if (active->catalog->state()->cluster.rounds() != before->cluster.rounds() && tries < 3)
      continue;
    return Report{TRY(active->controller->status()), std::move(rounds),
                  before->cluster.dropped_rounds()};
  }
}

Result<Report> Frontend::leader_report() {
  const std::string leader = role().leader();
  if (leader.empty()) return local_report();
  const std::unique_ptr<Connection> connection = TRY(Connection::open(leader, key_));
  pb::ControllerRequest status, rounds;
  status.mutable_status();
  rounds.mutable_rounds();
  return Report{TRY(connection->call<pb::Status>(status, limits::connect_timeout)),
                TRY(connection->call<pb::Rounds>(rounds, limits::connect_timeout))};
}

Result<pb::Usage> Frontend::usage() {
  const std::shared_ptr<Running> active = running();
  return active ? active->controller->usage() : not_leading();
}

}  // namespace mendcast::controller
