// The part of Controller that serves the requests in proto/controller.proto.
#include <algorithm>

#include "common/base/log.h"
#include "common/base/version.h"
#include "common/io/wait.h"
#include "controller/controller.h"
#include "controller/members/maintenance.h"
#include "controller/members/reachability.h"
#include "controller/moves/orders.h"
#include "controller/objects/bucket_settings.h"
#include "controller/objects/lookup.h"
#include "controller/objects/metadata_update.h"
#include "controller/objects/quotas.h"
#include "controller/objects/removal.h"
#include "controller/objects/write_quorum.h"
#include "controller/repair/addresses.h"
#include "controller/repair/policy.h"

namespace mendcast::controller {

Result<pb::Committed> Controller::change_if(const pb::ChangeIf& request) {
  const pb::Version& expected = request.expected();
  if (request.has_commit()) return puts_.commit(request.commit(), &expected);
  if (!request.has_remove()) return update_metadata(catalog_, membership_, replicator_, request);
  return remove(request.remove(),
                [&](Transaction& change, const std::string& selector) -> Result<bool> {
                  TRY(check_version(change, selector, &expected));
                  return true;
                });
}

Result<pb::Committed> Controller::remove(const pb::Remove& request, const RemovalFilter& filter) {
  return remove_objects(catalog_, membership_, replicator_, readers_, request, filter);
}

Result<pb::Location> Controller::locate_for(const pb::ControllerRequest& request,
                                            Connection& client) {
  pb::Location location = TRY(readers_.begin(request.reader(), request.always_lease(), [&] {
    return locate(catalog_, membership_, request.locate());
  }));
  if (location.write().object().has_encryption() && request.protocol() < protocol::protection)
    return fail(ErrorKind::denied,
                "the object is encrypted, which this client's release cannot read; upgrade it");
  rewrite_loopback_addresses(*location.mutable_places(), client);
  return location;
}

Result<> Controller::configure_bucket(const pb::ConfigureBucket& request) {
  TRY(controller::configure_bucket(catalog_, membership_, replicator_, request));
  if (request.setting() == pb::ConfigureBucket::LIFECYCLE) lifecycle_.note_new_rules();
  return {};
}

Result<pb::Notes> Controller::add_group(const pb::AddGroup& request) {
  if (request.has_code()) TRY(check_tolerance(TRY(read_code(request.code())), settings_.repair));
  return assigner_.add_group(request, settings_.repair.strategy());
}

// Waits for nodes to reconnect after start-up, so that the caller does not mistake them for dead.
void Controller::await_nodes(std::stop_token stop) const {
  const auto is_not_up = [](const auto& entry) { return entry.second.liveness != Liveness::up; };
  while (Clock::now() < started_at_ + rejoin_time &&
         std::ranges::any_of(membership_.view().by_id(), is_not_up) &&
         io::pause_for(stop, tick_interval)) {
  }
}

// Forgets the controller whose address is `name`, or otherwise the node with that name.
Result<pb::Notes> Controller::forget(const std::string& name) {
  if (std::ranges::count(leadership_.controllers(), name, &pb::Status::Controller::address) == 0)
    return assigner_.forget_node(name);
  TRY(leadership_.forget_controller(name));
  pb::Notes notes;
  notes.add_lines(fmt::format("the controller at {} is forgotten", name));
  return notes;
}

void Controller::serve(pb::ControllerRequest request, std::unique_ptr<Connection> connection,
                       std::stop_token stop) {
  while (!request.has_join()) {
    if (!handle(request, *connection, stop) || !connection->receive(request, limits::idle_timeout))
      return;
  }
  if (const Result<> started = sessions_.start(request.join(), connection, stop); !started) {
    log::warn("rejected a node: {}", started.error().message);
    best_effort(answer(*connection, started));
  }
}

// Runs `work` if the history protocol allows this kind of access, and otherwise returns an
// `unavailable` error. Just after start-up, while nodes are still reconnecting, it retries on such
// errors instead of returning them.
template <typename Work>
auto Controller::when_allowed(Access access, std::stop_token stop, Work work) const {
  for (;;) {
    std::string reason =
        access == Access::read ? replicator_.why_no_reads() : replicator_.why_no_changes();
    // An elected leader that hears from no node must not serve. A controller outside this etcd may
    // have taken over, and only a node could reveal that.
    if (reason.empty() && leadership_.is_elected() && !has_live_node())
      reason =
          "no node is connected to the leader; start the nodes, and check that they list it in "
          "--controller";
    auto outcome = reason.empty() ? work() : Error{ErrorKind::unavailable, std::move(reason)};
    if (outcome || outcome.error().kind != ErrorKind::unavailable ||
        Clock::now() > started_at_ + rejoin_time || !io::pause_for(stop, tick_interval))
      return outcome;
  }
}

Result<pb::PutTicket> Controller::begin_puts(const pb::BeginPuts& request, Connection& client) {
  if (std::string reason = why_no_puts(); !reason.empty())
    return Error{disk_.health() ? ErrorKind::no_space : ErrorKind::unavailable, std::move(reason)};
  pb::PutTicket ticket = TRY(puts_.begin(request));
  rewrite_loopback_addresses(*ticket.mutable_places(), client);
  if (settings_.broadcasts_puts)
    ticket.set_multicast(multicast_for_puts(*catalog_.state(), ticket.group(), settings_.repair));
  return ticket;
}

// Sends `reply`, unless this controller may have been deposed. In that case it returns an error,
// which closes the connection, and the client looks for the new leader.
template <typename Reply>
Result<> Controller::answer(Connection& connection, const Result<Reply>& reply) const {
  if (!leadership_.is_held()) return fail(ErrorKind::unavailable, "it no longer leads");
  if constexpr (std::is_void_v<Reply>) {
    return reply ? connection.send(pb::Empty()) : connection.send_error(reply.error());
  } else {
    return connection.answer(reply);
  }
}

// Handles one request. A failure of the request itself is sent to the client as the reply. If this
// function returns an error, the connection is closed.
Result<> Controller::handle(const pb::ControllerRequest& request, Connection& connection,
                            std::stop_token stop) {
  using Request = pb::ControllerRequest;
  const auto read = [&](auto work) {
    return answer(connection, when_allowed(Access::read, stop, work));
  };
  const auto change = [&](auto work) {
    return answer(connection, when_allowed(Access::change, stop, work));
  };
  // A client that has given up on a request may since have made another change, which this one must
  // not overwrite. That happens when the request was held up, as by a pause of this process.
  const auto change_object = [&](auto work) {
    return change([&]() -> decltype(work()) {
      if (connection.stream().is_closed_by_peer())
        return fail(ErrorKind::conflict, "the client has closed its connection");
      return work();
    });
  };
  if (!request.has_status() && !request.has_rounds()) gate_.wake();
  switch (request.kind_case()) {
    case Request::kStatus:
      return answer(connection, status());
    case Request::kRounds:
      return answer(connection, rounds());
    case Request::kLocate:
      return read([&] { return locate_for(request, connection); });
    case Request::kReadLeases:
      readers_.update(request.read_leases());
      return answer(connection, Result<>());
    case Request::kList:
      return read([&] { return list_objects(catalog_, request.list()); });
    case Request::kListUploads:
      return read([&] { return list_uploads(catalog_, request.list_uploads()); });
    case Request::kSuspect:
      return read([&] {
        if (request.suspect().slow()) membership_.note_slow(request.suspect().place().node());
        if (!request.suspect().slow()) scrubber_.suspect(request.suspect());
        return Result<>();
      });
    case Request::kBeginPuts:
      return change([&] { return begin_puts(request.begin_puts(), connection); });
    case Request::kRenewPuts:
      return change([&] { return puts_.renew(request.renew_puts()); });
    case Request::kAbortPuts:
      return change([&] { return puts_.abort(request.abort_puts()); });
    case Request::kCommitPuts:
      return change_object([&] { return puts_.commit(request.commit_puts()); });
    case Request::kRemove:
      return change_object([&] { return remove(request.remove()); });
    case Request::kConfigureBucket:
      return change_object([&] { return configure_bucket(request.configure_bucket()); });
    case Request::kBucketSettings:
      return read([&] { return load_settings(catalog_.store(), request.bucket_settings()); });
    case Request::kUsage:
      return read([&] { return report_usage(catalog_, request.usage()); });
    case Request::kChangeIf:
      return change_object([&] { return change_if(request.change_if()); });
    case Request::kAwaitRemovals:
      return change([&]() -> Result<> {
        TRY(catalog_.await_updates());
        return await_removals(*catalog_.state(), membership_, replicator_);
      });
    case Request::kAwaitWrite:
      return change(
          [&] { return await_write(catalog_, replicator_, membership_, request.await_write()); });
    case Request::kRepair:
      if (leadership_.is_elected()) await_nodes(stop);
      return change([&] { return repair_.repair_at_once(); });
    case Request::kScrub: {
      await_nodes(stop);
      const Result<> done = when_allowed(Access::read, stop, [&] {
        return scrubber_.scrub_all(
            stop, [&](const pb::ScrubReport& report) { return connection.send(report); });
      });
      return done ? done : answer(connection, done);
    }
    case Request::kDeleteOrphans:
      await_nodes(stop);
      return change([&] { return scrubber_.delete_orphans(stop); });
    case Request::kDrain:
      return change([&] { return assigner_.start_drain(request.drain()); });
    case Request::kMove:
      await_nodes(stop);
      return change([&] { return order_move(catalog_, membership_, replicator_, request.move()); });
    case Request::kForget:
      return change([&] { return forget(request.forget()); });
    case Request::kForgetGroup:
      return change([&] { return assigner_.forget_group(request.forget_group()); });
    case Request::kAddGroup:
      return change([&] { return add_group(request.add_group()); });
    case Request::kMaintenance:
      return change(
          [&] { return order_maintenance(catalog_, membership_, request.maintenance()); });
    default:
      return connection.send_error(fail(ErrorKind::conflict,
                                        "this is a controller, and it does not know that request; "
                                        "check the address and the versions"));
  }
}

}  // namespace mendcast::controller
