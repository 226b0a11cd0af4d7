#include "controller/controller.h"

#include "common/base/log.h"
#include "common/base/signals.h"
#include "controller/objects/lookup.h"
#include "controller/objects/removal.h"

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
  if (catalog.state()->cluster.recovering())
    self.safe_mode_.enter("the catalog is being recovered");
  self.silences_.restore();
  TRY(self.puts_.resume());

  self.repeat(tick_interval, [&self](std::stop_token, Duration elapsed) {
    self.keep_time(elapsed);
    return Result<>();
  });
  self.repeat(250ms, [&self](std::stop_token stop, Duration elapsed) {
    if (self.catalog_.state()->cluster.recovering()) return self.recovery_.advance(std::move(stop));
    return self.safe_mode_.is_on() ? Result<>() : self.keep_house(elapsed);
  });
  self.repeat(100ms, [&self](std::stop_token stop, Duration) {
    return self.scrubber_.check_suspects(std::move(stop));
  });
  self.repeat(1s, [&self](std::stop_token stop, Duration) {
    return self.safe_mode_.is_on() ? Result<>()
                                   : self.scrubber_.continue_background(std::move(stop));
  });
  return made;
}

// A task is told of little more time than its interval, however long the process was paused.
void Controller::repeat(Duration interval, Task task) {
  tasks_.emplace_back([interval, work = std::move(task)](std::stop_token stop) {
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
  const MembershipView before = membership_.view();
  membership_.tick(elapsed);
  for (const auto& [node, member] : membership_.view().by_id) {
    if (member.liveness != Liveness::failed || before[node].liveness == Liveness::failed) continue;
    log::warn("{} has failed", catalog_.state()->node(node).name());
  }
  repair_.start_workers();
}

Result<> Controller::keep_house(Duration elapsed) {
  TRY(puts_.expire(elapsed));
  TRY(delete_superseded(catalog_, replicator_));
  TRY(uploads_.sweep(elapsed));
  TRY(silences_.sweep(elapsed));
  return purger_.sweep(elapsed);
}

void Controller::serve(Connection& connection, std::stop_token stop) {
  pb::ControllerRequest request;
  while (connection.receive(request, limits::idle_time) && !request.has_join()) {
    if (!handle(request, connection, stop)) return;
  }
  if (connection.broken() || !request.has_join()) return;
  if (const Result<> served = sessions_.serve(request.join(), connection); !served) {
    log::warn("a node is turned away: {}", served.error().message);
    best_effort(connection.send_error(served.error()));
  }
}

// An error that is returned, and not sent as the answer, ends the connection.
Result<> Controller::handle(const pb::ControllerRequest& request, Connection& connection,
                            std::stop_token stop) {
  using Request = pb::ControllerRequest;
  if (request.has_status()) return connection.answer(reporter_.status());
  if (request.has_rounds()) return connection.answer(reporter_.rounds());
  if (const std::string reason = safe_mode_.reason(); !reason.empty()) {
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
      return connection.answer(locate(catalog_, membership_, request.locate()));
    case Request::kList:
      return connection.answer(list_objects(catalog_, request.list()));
    case Request::kRemove:
      return acknowledge(connection, remove_objects(catalog_, membership_, replicator_,
                                                    {request.remove().names().begin(),
                                                     request.remove().names().end()}));
    case Request::kSuspect:
      scrubber_.suspect(request.suspect());
      return acknowledge(connection, {});
    case Request::kRepair:
      return connection.answer(repair_.repair_at_once());
    case Request::kScrub: {
      const Result<> done = scrubber_.scrub_all(
          std::move(stop), [&](const pb::ScrubReport& report) { return connection.send(report); });
      return done ? done : connection.send_error(done.error());
    }
    case Request::kDrain:
      return connection.answer(assigner_.start_drain(request.drain()));
    case Request::kForget:
      return connection.answer(assigner_.forget_node(request.forget()));
    case Request::kAddGroup:
      return connection.answer(assigner_.add_group(request.add_group(), settings_.repair.strategy));
    default:
      return connection.send_error(fail(ErrorKind::conflict,
                                        "this is a controller, and it does not know that request; "
                                        "check the address and the versions"));
  }
}

}  // namespace mendcast::controller
