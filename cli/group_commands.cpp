// mendcast group and rebalance
#include <algorithm>

#include "cli/await.h"
#include "cli/reports.h"
#include "cli/session.h"
#include "common/base/units.h"
#include "common/model/convert.h"

namespace mendcast::cli {
namespace {

struct GroupArguments {
  std::string code;
  std::string point;
  int group = 0;
  bool cancel = false;
  std::optional<Duration> timeout;
};

Result<> add_group(const Session& session, const GroupArguments& options) {
  if (options.code.empty() && !options.point.empty())
    return fail(ErrorKind::invalid, "--point needs --code");
  pb::ControllerRequest request;
  pb::AddGroup& group = *request.mutable_add_group();
  if (!options.code.empty())
    *group.mutable_code() = to_message(TRY(parse_practical_code(options.code, options.point)));
  return session.order(request);
}

// A controller that is recovering its catalog shows no group.
bool has_ended(uint32_t group, const pb::Status& status) {
  const auto own = std::ranges::find(status.groups(), group, &pb::Status::Group::id);
  if (status.groups().empty()) return false;
  return group == 0 ? !status.rebalancing() : own == status.groups().end() || !own->draining();
}

// With no group, it is a rebalance.
Result<> move_objects(const Session& session, const GroupArguments& options) {
  const auto group = static_cast<uint32_t>(options.group);
  pb::ControllerRequest request;
  request.mutable_move()->set_drain_group(group);
  request.mutable_move()->set_cancel(options.cancel);
  if (options.cancel) return session.order(request);

  const auto link = TRY(session.link());
  print_to_stderr("{}", notes_text(TRY(link->ask<pb::Notes>(request))));
  const pb::Status status = TRY(await_status(*link, options.timeout.value_or(usual_work_time),
                                             std::bind_front(has_ended, group)));
  if (std::ranges::count(status.groups(), group, &pb::Status::Group::id) > 0)
    return fail(ErrorKind::conflict, "the drain of group {} has been called off", group);
  pb::Notes notes;
  if (group > 0) {
    // Status also lacks a group that a forced recovery has lost, but the order is then refused.
    const Result<pb::Notes> again = link->ask_with_retries<pb::Notes>(request);
    if (!again && again.error().kind == ErrorKind::not_found)
      return fail(
          ErrorKind::not_found,
          "group {} was lost before its drain ended; keep its nodes' disks, start them, and "
          "start the controller with --recover",
          group);
    TRY(again);
    notes.add_lines(fmt::format("group {} is retired, and its nodes are spares", group));
  }
  for (const pb::Status::Group& left : status.groups())
    notes.add_lines(fmt::format("group {} has {}, and host losses survived: {}", left.id(),
                                format_bytes(left.bytes()), left.host_losses_survived()));
  if (!status.advice().empty()) notes.add_lines(status.advice());
  session.show(notes, notes_text);
  return {};
}

}  // namespace

std::list<Command> group_commands(const Session& session) {
  const auto options = std::make_shared<GroupArguments>();
  const auto move = [&session, options] { return move_objects(session, *options); };
  const Option cancel{"--cancel", "", "Call it off; what has moved stays where it is",
                      into(options->cancel)};
  const Command add{
      "add",
      "Form another group from spares",
      "mendcast group add --code n=12,k=8,d=10,r=2",
      {{"--code", "CODE", "For this group (default: the oldest group's)", into(options->code)},
       {"--point", "POINT", "min-storage (default) or min-bandwidth", into(options->point)}},
      [&session, options] { return add_group(session, *options); }};
  const Command drain{"drain",
                      "Move a group's objects into the others, and free its nodes as spares",
                      "mendcast group drain 1",
                      {{"ID", "", "The group's number", into(options->group, 1, INT32_MAX), true},
                       cancel,
                       timeout_option(options->timeout)},
                      move};
  return {{"group", "Manage groups", "mendcast group add", {}, {}, {add, drain}},
          {"rebalance",
           "Even out how full the groups are, and spread their slots over more hosts",
           "mendcast rebalance",
           {cancel, timeout_option(options->timeout)},
           move}};
}

}  // namespace mendcast::cli
