// The commands that watch and steer a cluster.
#include <unistd.h>

#include <algorithm>

#include "cli/await.h"
#include "cli/progress.h"
#include "cli/reports.h"
#include "cli/session.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/model/states.h"

namespace mendcast::cli {
namespace {

struct AdminArguments {
  std::string node;
  uint64_t rounds = 0;
  std::optional<Duration> timeout;
  bool watch = false;
};

constexpr Duration usual_wait = 60s;

Result<> show_status(const Session& session, const AdminArguments& options) {
  const auto link = TRY(session.link());
  if (!options.watch) {
    session.show(TRY(link->status()), status_text);
    return {};
  }
  const std::stop_source stop = stop_on_signals();
  do {
    const Result<pb::Status> now = link->status();
    if (!now && now.error().kind != ErrorKind::unavailable) return now.error();
    if (isatty(STDOUT_FILENO) == 1) Session::print("\x1b[H\x1b[2J");
    if (now) session.show(*now, status_text);
    if (!now) print_to_stderr("mendcast: {}\n", now.error().message);
  } while (std::fflush(stdout) == 0 && pause_for(stop.get_token(), 1s));
  return {};
}

Result<> show_rounds(const Session& session, const AdminArguments& /*options*/) {
  session.show(TRY(TRY(session.link())->rounds()), rounds_text);
  return {};
}

Result<> wait(const Session& session, const AdminArguments& options) {
  const auto link = TRY(session.link());
  session.show(TRY(await_health(*link, options.rounds, options.timeout.value_or(usual_wait))),
               health_line);
  return {};
}

// Whether all has been rebuilt that can be, on the nodes that are up.
bool is_settled(const pb::Status& status) {
  return std::ranges::none_of(status.groups(), &pb::Status::Group::busy);
}

Result<> repair(const Session& session, const AdminArguments& options) {
  const auto link = TRY(session.link());
  const pb::Rounds before = TRY(link->rounds());
  pb::ControllerRequest request;
  request.mutable_repair();
  const auto notes = TRY(link->ask<pb::Notes>(request));
  print_to_stderr("{}", notes_text(notes));
  const pb::Status after =
      TRY(await_status(*link, options.timeout.value_or(usual_work_time), is_settled));

  const pb::Rounds now = TRY(link->rounds());
  pb::Rounds fresh;
  for (const pb::Round& round : now.rounds()) {
    const auto old = std::ranges::find(before.rounds(), round.number(), &pb::Round::number);
    if (old == before.rounds().end() || is_running(*old)) *fresh.add_rounds() = round;
  }
  session.show(fresh, [](const pb::Rounds& all) {
    return all.rounds().empty() ? "no node needed replacing\n" : rounds_text(all);
  });
  if (health_of(after) == Health::healthy) return {};
  return fail(ErrorKind::unavailable, "the cluster is still {}: {}", after.health(),
              after.activity());
}

Result<> delete_orphans(const Session& session, const AdminArguments& options) {
  const auto link = TRY(session.link());
  pb::ControllerRequest request;
  request.mutable_delete_orphans();
  pb::Notes notes;
  TRY(link->exchange(request, notes, {}, options.timeout.value_or(usual_work_time)));
  session.show(notes, notes_text);
  return {};
}

Result<> scrub(const Session& session, const AdminArguments& options) {
  const auto link = TRY(session.link());
  pb::ControllerRequest request;
  request.mutable_scrub();
  pb::ScrubReport report;
  {
    Progress progress("checked");
    TRY(link->exchange(request, report, {}, options.timeout.value_or(usual_work_time), [&] {
      progress.done_bytes = report.bytes();
      return !report.finished();
    }));
  }
  session.show(report, scrub_text);
  if (report.bad_shards() > 0 || !report.earlier().empty()) {
    const pb::Status after =
        TRY(await_status(*link, options.timeout.value_or(usual_work_time), is_settled));
    if (health_of(after) != Health::healthy)
      return fail(ErrorKind::unavailable, "the cluster is still {}: {}", after.health(),
                  after.activity());
    if (!session.json) Session::print("every shard listed has been rebuilt\n");
  }
  if (report.unreachable().empty()) return {};
  return fail(ErrorKind::unavailable,
              "not every shard was checked; start or mend the nodes that are down or sick, or "
              "replace them");
}

Result<> drain(const Session& session, const AdminArguments& options) {
  const auto link = TRY(session.link());
  pb::ControllerRequest request;
  request.set_drain(options.node);
  print_to_stderr("{}", notes_text(TRY(link->ask<pb::Notes>(request))));
  const auto node_in = [&](const pb::Status& status) {
    const auto found = std::ranges::find(status.nodes(), options.node, &pb::Status::Node::name);
    return found == status.nodes().end() ? pb::Status::Node() : *found;
  };
  const auto has_ended = [&](const pb::Status& status) {
    return state_of(node_in(status)) != NodeState::draining &&
           (node_in(status).group() == 0 || is_settled(status));
  };
  if (node_in(TRY(await_status(*link, options.timeout.value_or(usual_work_time), has_ended)))
          .group() != 0) {
    return fail(ErrorKind::unavailable,
                "{} still holds its slot, as it or its successor went down; see mendcast status",
                options.node);
  }
  pb::Notes notes;
  notes.add_lines(
      options.node +
      " holds no slot now, and is the last spare to be chosen. Stop it, and then forget it");
  session.show(notes, notes_text);
  return {};
}

Result<> forget(const Session& session, const AdminArguments& options) {
  pb::ControllerRequest request;
  request.set_forget(options.node);
  return session.order(request);
}

// It may be longer than a name that a node can be given, as "NAME~1a2b" is.
Result<std::string> parse_node(const std::string& name) {
  if (is_utf8(name)) return name;
  return fail(ErrorKind::invalid,
              "'{}' is not UTF-8, so it is no node's name; mendcast status lists them",
              escape(name));
}

}  // namespace

std::list<Command> admin_commands(const Session& session) {
  const auto options = std::make_shared<AdminArguments>();
  const auto running = [&](Result<> (*action)(const Session&, const AdminArguments&)) {
    return [&session, options, action] { return action(session, *options); };
  };
  const Option node{"NODE", "", "The node's name", parsed_into(options->node, parse_node), true};
  const Option timeout = timeout_option(options->timeout);
  return {
      {"status",
       "Show health, groups and nodes",
       "mendcast status --watch",
       {{"--watch", "", "Show it again every second", into(options->watch)}},
       running(show_status)},
      {"rounds",
       "Show each repair round, and the bytes that it sent",
       "mendcast rounds --json",
       {},
       running(show_rounds)},
      {"wait",
       "Wait until the cluster is healthy",
       "mendcast wait --rounds 1 --timeout 2m",
       {{"--rounds", "N", "And until N rounds have ended, in all", into(options->rounds)},
        {"--timeout", "TIME", "Give up after this (default 60s)",
         parsed_into(options->timeout, parse_duration)}},
       running(wait)},
      {"repair",
       "Replace every node that is down now, and wait for the repair",
       "mendcast repair",
       {timeout},
       running(repair)},
      {"scrub",
       "Check every shard, and rebuild the bad ones",
       "mendcast scrub",
       {timeout},
       running(scrub)},
      {"delete-orphans",
       "Delete the shards that nothing refers to",
       "mendcast delete-orphans",
       {timeout},
       running(delete_orphans)},
      {"drain",
       "Hand a live node's slot to a spare, by plain copy",
       "mendcast drain node7",
       {node, timeout},
       running(drain)},
      {"forget",
       "Drop a dead node that holds no slot, or by its address a dead controller",
       "mendcast forget node3",
       {{"NODE", "", "The node's name, or the controller's HOST:PORT", node.set, true}},
       running(forget)},
  };
}

}  // namespace mendcast::cli
