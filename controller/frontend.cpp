#include "controller/frontend.h"

#include "common/base/version.h"
#include "controller/standby/snapshot.h"

namespace mendcast::controller {

Frontend::~Frontend() { Frontend::stop(); }

Result<> Frontend::start(kv::Store& store, Leadership& leadership) {
  std::unique_ptr<Running> made(new Running{store, leadership});
  made->catalog = TRY(Catalog::open(store, code_));
  made->controller = TRY(Controller::start(settings_, key_, *made->catalog, disk_, leadership));
  owned_ = std::move(made);
  const auto release = std::make_shared<std::promise<void>>();
  released_ = release->get_future();
  shared_.set({owned_.get(), [release](Running*) { release->set_value(); }});
  return {};
}

Result<> Frontend::tend() {
  // --force holds until the controller has once gone ahead.
  if (const Snapshot state = owned_->catalog->state();
      state->is_established() && !state->groups.empty())
    settings_.force = false;
  if (!owned_->controller->must_recover_again()) return {};
  kv::Store& store = owned_->store;
  Leadership& leadership = owned_->leadership;
  stop();
  TRY(order_recovery(store));
  return start(store, leadership);
}

bool Frontend::is_unfit() const {
  return owned_ &&
         (owned_->controller->is_cut_off() || !disk_.verdict() || disk_.free_space().bytes == 0);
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
  pb::Role own;
  own.set_leader(leader);
  own.set_reason(reason);
  standby_.set(own);
}

std::shared_ptr<Frontend::Running> Frontend::running() const {
  std::shared_ptr<Running> now = shared_.copy();
  return now && now->leadership.is_sure() ? now : nullptr;
}

pb::Role Frontend::role() const {
  pb::Role own = standby_.copy();
  if (const std::shared_ptr<Running> now = running()) {
    own = now->controller->role();
  }
  own.set_elected(elected_);
  own.set_protocol(protocol::current);
  return own;
}

Error Frontend::not_leading() const {
  return fail(ErrorKind::unavailable, "this controller does not lead: {}",
              standby_.copy().reason());
}

void Frontend::serve(Connection& connection) {
  pb::ControllerRequest request;
  for (bool said_it_leads = false; connection.receive(request, limits::idle_timeout);) {
    if (request.has_role()) {
      const pb::Role own = role();
      said_it_leads = own.leads();
      if (!connection.send(own)) return;
    } else if (const std::shared_ptr<Running> now = running()) {
      const auto guard = connection.interrupt_on(now->stop.get_token());
      if (request.has_snapshot()) return best_effort(send_snapshot(now->store, connection));
      return now->controller->serve(std::move(request), connection, now->stop.get_token());
    } else if (said_it_leads || !connection.send_error(not_leading())) {
      return;
    }
  }
}

Result<Report> Frontend::own_report() {
  const std::shared_ptr<Running> now = running();
  if (!now) return not_leading();
  // A round that begins drops the oldest record, which must be counted just once.
  for (int tries = 1;; ++tries) {
    const Snapshot before = now->catalog->state();
    pb::Rounds rounds = TRY(now->controller->rounds());
    if (now->catalog->state()->cluster.rounds() != before->cluster.rounds() && tries < 3) continue;
    return Report{TRY(now->controller->status()), std::move(rounds),
                  before->cluster.dropped_rounds()};
  }
}

Result<Report> Frontend::leaders_report() {
  const std::string leader = role().leader();
  if (leader.empty()) return own_report();
  const std::unique_ptr<Connection> connection = TRY(Connection::open(leader, key_));
  pb::ControllerRequest status, rounds;
  status.mutable_status();
  rounds.mutable_rounds();
  return Report{TRY(connection->call<pb::Status>(status, limits::connect_timeout)),
                TRY(connection->call<pb::Rounds>(rounds, limits::connect_timeout))};
}

}  // namespace mendcast::controller
