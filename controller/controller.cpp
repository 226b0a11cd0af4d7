#include "controller/controller.h"

#include "common/base/log.h"
#include "common/base/signals.h"
#include "controller/group_worker.h"
#include "controller/objects.h"
#include "controller/roster.h"
#include "controller/sessions.h"
#include "controller/status.h"

namespace mendcast::controller {
namespace {

constexpr Duration tick_interval = 25ms;

Result<> acknowledge(Connection& connection, const Result<>& outcome) {
  return outcome ? connection.send(pb::Empty()) : connection.send_error(outcome.error());
}

}  // namespace

Result<std::unique_ptr<Controller>> Controller::start(const Settings& settings,
                                                      const ClusterKey& key, Catalog& catalog) {
  auto made = std::make_unique<Controller>(settings, key, catalog);
  Controller& self = *made;
  Context& context = self.context_;
  const Snapshot state = catalog.state();
  if (state->cluster.recovering()) context.standstill.set("the catalog is being recovered");
  for (const auto& [node, record] : state->nodes)
    context.membership.expect(node, record.silent_ms() * 1ms);
  TRY(self.puts_.resume());

  const auto in_service = [&context] { return context.standstill.copy().empty(); };
  self.repeat(tick_interval, [&self](std::stop_token, Duration elapsed) {
    self.keep_time(elapsed);
    return Result<>();
  });
  self.repeat(250ms, [&self, in_service](std::stop_token stop, Duration elapsed) {
    if (self.context_.catalog.state()->cluster.recovering())
      return self.recovery_.advance(std::move(stop));
    return in_service() ? self.janitor_.sweep(elapsed) : Result<>();
  });
  self.repeat(100ms, [&self](std::stop_token stop, Duration) {
    return self.scrubber_.check_suspects(std::move(stop));
  });
  self.repeat(1s, [&self, in_service](std::stop_token stop, Duration) {
    return in_service() ? self.scrubber_.continue_background(std::move(stop)) : Result<>();
  });
  return made;
}

// A chore is told of little more time than its interval, however long the process was paused.
void Controller::repeat(Duration interval, Chore chore) {
  chores_.emplace_back([interval, work = std::move(chore)](std::stop_token stop) {
    std::string last_error;
    for (Time last = Clock::now(); pause_for(stop, interval);) {
      const Time now = Clock::now();
      const Result<> done = work(stop, std::min(now - std::exchange(last, now), 4 * interval));
      const std::string error = done || stop.stop_requested() ? "" : done.error().message;
      if (std::exchange(last_error, error) != error && !error.empty()) log::error("{}", error);
    }
  });
}

void Controller::keep_time(Duration elapsed) {
  const Roll before = context_.membership.roll();
  context_.membership.tick(elapsed);
  for (const auto& [node, member] : context_.membership.roll().members) {
    if (member.liveness != Liveness::failed || before[node].liveness == Liveness::failed) continue;
    log::warn("{} has failed", context_.catalog.state()->node(node).name());
  }
  start_workers();
}

void Controller::start_workers() {
  const Snapshot state = context_.catalog.state();
  for (const auto& [id, group] : state->groups) {
    if (state->cluster.recovering() || workers_.contains(id)) continue;
    workers_[id] = std::jthread([this, own = id](std::stop_token stop) {
      GroupWorker(context_, own, std::move(stop)).run();
    });
  }
}

void Controller::serve(Connection& connection, std::stop_token stop) {
  pb::ControllerRequest request;
  while (connection.receive(request, limits::idle_time) && !request.has_join()) {
    if (!handle(request, connection, stop)) return;
  }
  if (connection.broken() || !request.has_join()) return;
  if (const Result<> served = serve_node(context_, recovery_, request.join(), connection);
      !served) {
    log::warn("a node is turned away: {}", served.error().message);
    best_effort(connection.send_error(served.error()));
  }
}

// An error that is returned, and not sent as the answer, ends the connection.
Result<> Controller::handle(const pb::ControllerRequest& request, Connection& connection,
                            std::stop_token stop) {
  using Request = pb::ControllerRequest;
  if (request.has_status()) return connection.answer(cluster_status(context_));
  if (request.has_rounds()) return connection.answer(list_rounds(context_));
  if (const std::string reason = context_.standstill.copy(); !reason.empty()) {
    return connection.send_error({ErrorKind::unavailable, reason});
  }
  switch (request.kind_case()) {
    case Request::kBeginPuts:
      return connection.answer(puts_.begin(request.begin_puts()));
    case Request::kRenewPuts:
      return acknowledge(connection, puts_.renew(request.renew_puts()));
    case Request::kAbortPuts:
      return acknowledge(connection, puts_.abort(request.abort_puts()));
    case Request::kCommitPuts:
      return acknowledge(connection, puts_.commit(request.commit_puts()));
    case Request::kLocate:
      return connection.answer(locate(context_, request.locate()));
    case Request::kList:
      return connection.answer(list_objects(context_, request.list()));
    case Request::kRemove:
      return acknowledge(connection, remove_objects(context_, {request.remove().names().begin(),
                                                               request.remove().names().end()}));
    case Request::kSuspect:
      scrubber_.suspect(request.suspect());
      return acknowledge(connection, {});
    case Request::kRepair:
      return connection.answer(repair_at_once(context_));
    case Request::kScrub: {
      const Result<> done = scrubber_.scrub_all(
          std::move(stop), [&](const pb::ScrubReport& report) { return connection.send(report); });
      return done ? done : connection.send_error(done.error());
    }
    case Request::kDrain:
      return connection.answer(start_drain(context_, request.drain()));
    case Request::kForget:
      return connection.answer(forget_node(context_, request.forget()));
    case Request::kAddGroup:
      return connection.answer(add_group(context_, request.add_group()));
    default:
      return connection.send_error(fail(ErrorKind::conflict,
                                        "this is a controller, and it does not know that request; "
                                        "check the address and the versions"));
  }
}

}  // namespace mendcast::controller
