// The commands that monitor and administer a cluster: status, rounds, wait, repair, scrub,
// delete-orphans, maintenance, drain and forget.
#include <unistd.h>

#include <algorithm>

#include "cli/await.h"
#include "cli/progress.h"
#include "cli/reports.h"
#include "cli/session.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/io/wait.h"
#include "common/model/states.h"

namespace mendcast::cli {
namespace {

struct AdminArguments {
  std::string node;
  uint64_t rounds = 0;
  std::optional<Duration> timeout;
  bool watch = false;
  std::vector<std::string> nodes;
  std::string host;
  std::optional<Duration> maintenance_time;
  bool cancel = false;
};

constexpr Duration default_wait_timeout = 60s;
constexpr Duration default_maintenance_time = 1h;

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
  } while (std::fflush(stdout) == 0 && io::pause_for(stop.get_token(), 1s));
  return {};
}

Result<> show_rounds(const Session& session, const AdminArguments& /*options*/) {
  session.show(TRY(TRY(session.link())->rounds()), rounds_text);
  return {};
}

Result<> wait(const Session& session, const AdminArguments& options) {
  const auto link = TRY(session.link());
  session.show(
      TRY(await_health(*link, options.rounds, options.timeout.value_or(default_wait_timeout))),
      health_line);
  return {};
}

// Returns true if no group has work in progress. Everything that can be rebuilt on the live nodes
// has then been rebuilt, although the cluster may still be degraded.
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
      TRY(await_status(*link, options.timeout.value_or(default_work_timeout), is_settled));

  // Report only the rounds that had not finished when the command started.
  const pb::Rounds now = TRY(link->rounds());
  pb::Rounds new_rounds;
  for (const pb::Round& round : now.rounds()) {
    const auto old = std::ranges::find(before.rounds(), round.number(), &pb::Round::number);
    if (old == before.rounds().end() || is_running(*old)) *new_rounds.add_rounds() = round;
  }
  session.show(new_rounds, [](const pb::Rounds& all) {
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
  TRY(link->exchange(request, notes, {}, options.timeout.value_or(default_work_timeout)));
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
    TRY(link->exchange(request, report, {}, options.timeout.value_or(default_work_timeout), [&] {
      progress.done_bytes = report.bytes();
      return !report.finished();
    }));
  }
  session.show(report, scrub_text);
  if (report.bad_shards() > 0 || !report.earlier().empty()) {
    const pb::Status after =
        TRY(await_status(*link, options.timeout.value_or(default_work_timeout), is_settled));
    if (health_of(after) != Health::healthy)
      return fail(ErrorKind::unavailable, "the cluster is still {}: {}", after.health(),
                  after.activity());
    if (!session.json)
      Session::print("every shard listed has been rebuilt, or dropped if a spare had kept it\n");
  }
  if (report.unreachable().empty()) return {};
  return fail(
      ErrorKind::unavailable,
      "not every shard was checked; start, fix or replace the nodes that are down or unhealthy");
}

Result<> drain(const Session& session, const AdminArguments& options) {
  const auto link = TRY(session.link());
  pb::ControllerRequest request;
  request.set_drain(options.node);
  print_to_stderr("{}", notes_text(TRY(link->ask<pb::Notes>(request))));
  const auto find_node = [&](const pb::Status& status) {
    const auto found = std::ranges::find(status.nodes(), options.node, &pb::Status::Node::name);
    return found == status.nodes().end() ? pb::Status::Node() : *found;
  };
  const auto has_ended = [&](const pb::Status& status) {
    return state_of(find_node(status)) != NodeState::draining &&
           (find_node(status).group() == 0 || is_settled(status));
  };
  if (find_node(TRY(await_status(*link, options.timeout.value_or(default_work_timeout), has_ended)))
          .group() != 0) {
    return fail(ErrorKind::unavailable,
                "{} still holds a slot, because it or a node that was replacing it went down; see "
                "mendcast status, and drain it again",
                options.node);
  }
  pb::Notes notes;
  notes.add_lines(options.node +
                  " holds no slot now, and will get one only as a last resort. Stop it, and then "
                  "remove it with mendcast forget");
  session.show(notes, notes_text);
  return {};
}

Result<> forget(const Session& session, const AdminArguments& options) {
  pb::ControllerRequest request;
  request.set_forget(options.node);
  return session.send_and_show(request);
}

// Validates the name of an existing node. The length is not checked, because the cluster can list a
// node under a name such as "NAME~1a2b", which may be longer than a user can choose.
Result<std::string> parse_node(const std::string& name) {
  if (is_utf8(name)) return name;
  return fail(ErrorKind::invalid,
              "'{}' is not UTF-8, so it cannot be a node's name; mendcast status lists the nodes",
              escape(name));
}

Result<> maintenance(const Session& session, const AdminArguments& options) {
  if (options.nodes.empty() == options.host.empty())
    return fail(ErrorKind::invalid, "give either the names of nodes, or --host");
  if (options.cancel && options.maintenance_time)
    return fail(ErrorKind::invalid, "--cancel ends the maintenance now, so it takes no --for");
  const Duration time = options.maintenance_time.value_or(default_maintenance_time);
  if (time < 1ms)
    return fail(ErrorKind::invalid,
                "--for must be longer than 0; to end the maintenance, use --cancel");
  pb::ControllerRequest request;
  for (const std::string& name : options.nodes)
    request.mutable_maintenance()->add_nodes(TRY(parse_node(name)));
  request.mutable_maintenance()->set_host(TRY(parse_node(options.host)));
  request.mutable_maintenance()->set_milliseconds(options.cancel ? 0 : time / 1ms);
  return session.send_and_show(request);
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
       "Show the cluster's health, groups and nodes",
       "mendcast status --watch",
       {{"--watch", "", "Refresh every second", into(options->watch)}},
       running(show_status)},
      {"rounds",
       "List the repair rounds and the bytes that each one sent",
       "mendcast rounds --json",
       {},
       running(show_rounds)},
      {"wait",
       "Wait until the cluster is healthy",
       "mendcast wait --rounds 1 --timeout 2m",
       {{"--rounds", "N", "Also wait until a total of N repair rounds have ended",
         into(options->rounds)},
        {"--timeout", "TIME", "How long to wait before failing (default 60s)",
         parsed_into(options->timeout, parse_duration)}},
       running(wait)},
      {"repair",
       "Replace all nodes that are down, and wait for the repair",
       "mendcast repair",
       {timeout},
       running(repair)},
      {"scrub",
       "Verify every shard, and rebuild any that are missing or corrupt",
       "mendcast scrub",
       {timeout},
       running(scrub)},
      {"delete-orphans",
       "Delete shards that belong to no object",
       "mendcast delete-orphans",
       {timeout},
       running(delete_orphans)},
      {"maintenance",
       "Tell the controller that nodes will be back, so that it does not replace them",
       "mendcast maintenance --host store3 --for 2h\n  mendcast maintenance node3 node7 --cancel",
       {{.name = "NODE", .help = "The nodes' names", .set = into(options->nodes), .repeats = true},
        {"--host", "HOST", "All the nodes on this host", into(options->host)},
        {"--for", "TIME", "How long the maintenance may last (default 1h)",
         parsed_into(options->maintenance_time, parse_duration)},
        {"--cancel", "", "End the maintenance now", into(options->cancel)}},
       running(maintenance)},
      {"drain",
       "Copy a live node's slots to other nodes, so that it can be removed",
       "mendcast drain node7",
       {node, timeout},
       running(drain)},
      {"forget",
       "Remove a dead node that holds no slot, or a dead controller",
       "mendcast forget node3",
       {{"NODE", "", "The node's name, or the controller's HOST:PORT", node.set, true}},
       running(forget)},
  };
}

}  // namespace mendcast::cli
