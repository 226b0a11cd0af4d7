#include "controller/members/maintenance.h"

#include <algorithm>

#include "common/base/text.h"
#include "common/base/units.h"
#include "controller/members/reply.h"

namespace mendcast::controller {
namespace {

Result<std::set<Id>> nodes_in(const State& state, const pb::Maintenance& request) {
  std::set<Id> nodes;
  for (const std::string& name : request.nodes()) nodes.insert(TRY(state.node_named(name)));
  for (const auto& [node, record] : state.nodes) {
    if (!request.host().empty() && record.host() == request.host()) nodes.insert(node);
  }
  if (!nodes.empty()) return nodes;
  return fail(ErrorKind::not_found, "no node is on the host '{}'; mendcast status lists the hosts",
              escape(request.host()));
}

void warn_of_low_margins(const State& state, const MembershipView& members, pb::Notes& notes) {
  for (const auto& [id, group] : state.groups) {
    const auto staying = std::ranges::count_if(group.holders(), [&](const Id& node) {
      return members.can_help(node) && !members[node].is_in_maintenance();
    });
    const std::string consequence = staying < group.code.k ? "its objects cannot be read"
                                    : staying == group.code.k
                                        ? "it would survive no further loss, so they are replaced "
                                          "after --fail-after all the same"
                                    : staying < group.code.write_quorum() ? "it takes no writes"
                                                                          : "";
    if (!consequence.empty())
      notes.add_lines(
          fmt::format("warning: group {} keeps only {}; while all the others are away, {}", id,
                      counted(staying, "node"), consequence));
  }
}

}  // namespace

Result<pb::Notes> order_maintenance(Catalog& catalog, Membership& membership,
                                    const pb::Maintenance& request) {
  if (std::cmp_greater(request.milliseconds(), limits::max_maintenance_time / 1ms)) {
    return fail(ErrorKind::invalid,
                "maintenance can last at most {}; drain a node that is away for longer",
                format_duration(limits::max_maintenance_time));
  }
  const auto milliseconds = static_cast<int64_t>(request.milliseconds());
  std::set<Id> nodes;
  std::vector<std::string> names;
  TRY(catalog.update([&](Transaction& change) -> Result<> {
    nodes = TRY(nodes_in(change.state(), request));
    for (const Id& node : nodes) {
      pb::NodeRecord record = change.state().node(node);
      record.set_maintenance_until_unix_ms(milliseconds == 0 ? 0
                                                             : unix_milliseconds() + milliseconds);
      names.push_back(record.name());
      change.set_node(record);
    }
    return {};
  }));
  for (const Id& node : nodes) membership.set_maintenance(node, milliseconds * 1ms);
  std::ranges::sort(names, natural_less);
  if (milliseconds == 0)
    return log_and_reply(fmt::format("maintenance has ended for {}", join(names)));
  pb::Notes notes = log_and_reply(
      fmt::format("repair will wait {} for {}", format_duration(milliseconds * 1ms), join(names)));
  warn_of_low_margins(*catalog.state(), membership.view(), notes);
  return notes;
}

void restore_maintenance(const State& state, Membership& membership) {
  for (const auto& [node, record] : state.nodes) {
    const int64_t left_ms = record.maintenance_until_unix_ms() - unix_milliseconds();
    if (left_ms > 0)
      membership.set_maintenance(node, std::min(left_ms, limits::max_maintenance_time / 1ms) * 1ms);
  }
}

}  // namespace mendcast::controller
