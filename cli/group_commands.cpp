// `mendcast group` and `mendcast rebalance`.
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
  return session.send_and_show(request);
}

Result<> forget_group(const Session& session, const GroupArguments& options) {
  pb::ControllerRequest request;
  request.set_forget_group(options.group);
  return session.send_and_show(request);
}

// Returns true once the drain of `group` has ended, or the rebalance if `group` is 0. A status
// without any groups proves nothing, because the controller may be recovering its catalog.
bool has_move_ended(uint32_t group, const pb::Status& status) {
  const auto found = std::ranges::find(status.groups(), group, &pb::Status::Group::id);
  if (status.groups().empty()) return false;
  return group == 0 ? !status.rebalancing() : found == status.groups().end() || !found->draining();
}

// Starts a drain of `options.group`, or a rebalance if that is 0, and waits for it to end. With
// --cancel, cancels the operation instead.
Result<> move_objects(const Session& session, const GroupArguments& options) {
  const auto group = static_cast<uint32_t>(options.group);
  pb::ControllerRequest request;
  request.mutable_move()->set_drain_group(group);
  request.mutable_move()->set_cancel(options.cancel);
  if (options.cancel) return session.send_and_show(request);

  const auto link = TRY(session.link());
  print_to_stderr("{}", notes_text(TRY(link->ask<pb::Notes>(request))));
  const pb::Status status = TRY(await_status(*link, options.timeout.value_or(default_work_timeout),
                                             std::bind_front(has_move_ended, group)));
  if (std::ranges::count(status.groups(), group, &pb::Status::Group::id) > 0)
    return fail(ErrorKind::conflict, "the drain of group {} has been cancelled", group);
  pb::Notes notes;
  if (group > 0) {
    // The group is gone from the status, so either it was retired or a forced recovery lost it.
    // Repeating the request tells the two apart, because it fails for a lost group.
    const Result<pb::Notes> repeated = link->ask_with_retries<pb::Notes>(request);
    if (!repeated && repeated.error().kind == ErrorKind::not_found)
      return fail(
          ErrorKind::not_found,
          "group {} was lost before its drain ended; keep its nodes' disks, start them, and "
          "start the controller with --recover",
          group);
    TRY(repeated);
    notes.add_lines(fmt::format("group {} is retired{}", group,
                                status.slot_bytes() > 0 ? "" : ", and its nodes are spares"));
  }
  if (status.slot_bytes() > 0) {
    notes.add_lines(fmt::format("the cluster stores {} of about {}", format_bytes(status.bytes()),
                                format_bytes(status.usable_bytes())));
  } else {
    for (const pb::Status::Group& remaining : status.groups())
      notes.add_lines(fmt::format("group {} stores {}; host losses survived: {}", remaining.id(),
                                  format_bytes(remaining.bytes()),
                                  remaining.host_losses_survived()));
  }
  for (const std::string& warning : status.warnings()) notes.add_lines("warning: " + warning);
  if (!status.advice().empty()) notes.add_lines(status.advice());
  session.show(notes, notes_text);
  return {};
}

}  // namespace

std::list<Command> group_commands(const Session& session) {
  const auto options = std::make_shared<GroupArguments>();
  const auto move = [&session, options] { return move_objects(session, *options); };
  const Option cancel{"--cancel", "",
                      "Cancel the operation; objects that have already moved are not moved back",
                      into(options->cancel)};
  const Option id{"ID", "", "The group's number", into(options->group, 1, INT32_MAX), true};
  const Command add{
      "add",
      "Create a new group; with --slot-size, later groups get its code",
      "mendcast group add --code n=12,k=8,d=10,r=2",
      {{"--code", "CODE", "The new group's erasure code (default: the oldest group's)",
        into(options->code)},
       {"--point", "POINT", "What to minimise: min-storage (default) or min-bandwidth",
        into(options->point)}},
      [&session, options] { return add_group(session, *options); }};
  const Command drain{"drain",
                      "Move a group's objects to other groups, and turn its nodes into spares",
                      "mendcast group drain 1",
                      {id, cancel, timeout_option(options->timeout)},
                      move};
  const Command forget{"forget",
                       "Give up a group that a forced start left out, with all its objects",
                       "mendcast group forget 2",
                       {id},
                       [&session, options] { return forget_group(session, *options); }};
  return {{"group",
           "Add, drain or forget a group of nodes",
           "mendcast group add",
           {},
           {},
           {add, drain, forget}},
          {"rebalance",
           "Even out disk usage, and spread each group over more hosts",
           "mendcast rebalance",
           {cancel, timeout_option(options->timeout)},
           move}};
}

}  // namespace mendcast::cli
