#include "cli/reports.h"

#include <set>

#include "cli/table.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/model/convert.h"
#include "common/model/multipart.h"
#include "common/model/states.h"
#include "common/report/round_figures.h"

namespace mendcast::cli {
namespace {

std::string number(uint64_t value) { return std::to_string(value); }

std::string version_text(const std::string& version) { return version.empty() ? "-" : version; }

// With more groups than this, those that are alike share a line.
constexpr int max_groups_listed = 8;

std::string protection_text(const pb::Status::Group& group) {
  const Result<Code> code = read_code(group.code());
  return fmt::format("{}; {}", code ? to_string(*code) : "unknown code",
                     group.node_losses_survived() < 0
                         ? "not all of its data can be read now"
                         : fmt::format("node losses survived: {}, host losses survived: {}",
                                       group.node_losses_survived(), group.host_losses_survived()));
}

std::string unreadable_text(const pb::Status::Group& group) {
  std::string text;
  for (const std::string& name : group.unreadable_names())
    text += "  unreadable: " + escape(name) + "\n";
  if (const uint64_t more = group.unreadable_objects() - group.unreadable_names_size(); more > 0)
    text += fmt::format("  and {} more\n", more);
  return text;
}

std::string groups_text(const pb::Status& status) {
  // A long list is shortened by counting the groups that are alike.
  const auto is_counted = [&](const pb::Status::Group& group) {
    return status.groups_size() > max_groups_listed && group.unreadable_objects() == 0;
  };
  std::map<std::string, int> alike;
  for (const pb::Status::Group& group : status.groups())
    alike[protection_text(group)] += is_counted(group) ? 1 : 0;
  std::string text;
  std::set<std::string> shown;
  for (const pb::Status::Group& group : status.groups()) {
    const std::string protection = protection_text(group);
    if (!is_counted(group) || alike[protection] == 1) {
      text += fmt::format("Group {}: {}\n{}", group.id(), protection, unreadable_text(group));
    } else if (shown.insert(protection).second) {
      text += fmt::format("{} groups: {}\n", alike[protection], protection);
    }
  }
  return text;
}

std::string capacity_text(const pb::Status& status) {
  if (status.usable_bytes() == 0) return "";
  return fmt::format(
      "Capacity: {} used of about {} ({}%){}\n", format_bytes(status.bytes()),
      format_bytes(status.usable_bytes()), 100 * status.bytes() / status.usable_bytes(),
      status.slot_bytes() == 0 ? "" : ", in slots of " + format_bytes(status.slot_bytes()));
}

std::string nodes_text(const pb::Status& status) {
  const bool is_shared =
      status.slot_bytes() > 0 ||
      std::ranges::any_of(status.nodes(), [](const auto& node) { return node.slots_size() > 1; });
  std::vector<std::string> header = {"NODE",  "STATE", ">GROUP",  ">SLOT",  ">SHARDS",
                                     ">FREE", "HOST",  "ADDRESS", "VERSION"};
  const auto show_slot_count = [&](std::vector<std::string>& row, const std::string& count) {
    if (!is_shared) return;
    row[2] = count;
    row.erase(row.begin() + 3);
  };
  show_slot_count(header, ">SLOTS");
  Table table(header);
  for (const pb::Status::Node& node : status.nodes()) {
    const bool has_slot = node.group() != 0;
    const std::string retired =
        node.retired_shards() > 0 ? fmt::format(" + {} retired", node.retired_shards()) : "";
    std::vector<std::string> row = {
        node.name(),
        node.state(),
        has_slot ? number(node.group()) : "-",
        has_slot ? number(node.slot()) : "-",
        number(node.shards()) + retired,
        is_connected(node) ? format_bytes(node.heartbeat().free_bytes()) : "-",
        node.host(),
        node.address(),
        version_text(node.version())};
    show_slot_count(row, number(node.slots_size()));
    table.add(row);
  }
  return table.text();
}

std::string orphans_text(uint64_t count) {
  if (count == 0) return "";
  return fmt::format("found {} that no object refers to; mendcast delete-orphans frees the space\n",
                     counted(count, "orphan shard"));
}

std::string rebuilds_text(const pb::RebuildBytes& sent) {
  if (sent.ByteSizeLong() == 0) return "";
  return fmt::format(
      "\nSent outside repair rounds: {} for backfills, {} for rebuilds, {} for drains\n",
      format_bytes(sent.backfill()), format_bytes(sent.rebuild()), format_bytes(sent.drain()));
}

std::string saved_text(uint64_t bytes) {
  if (bytes == 0) return "";
  return fmt::format(
      "\nNodes that came back with their shards have saved about {} of repair traffic\n",
      format_bytes(bytes));
}

std::string controllers_text(const pb::Status& status) {
  if (status.controllers().empty()) return "";
  Table table({"CONTROLLER", "ROLE", "VERSION"});
  for (const auto& controller : status.controllers())
    table.add({controller.address(), controller.role(), version_text(controller.version())});
  return "\n" + table.text();
}

}  // namespace

std::string health_line(const pb::Status& status) {
  return fmt::format("{}: {}, {}\n", status.health(), counted(status.objects(), "object"),
                     format_bytes(status.bytes()));
}

std::string status_text(const pb::Status& status) {
  std::string text = health_line(status);
  if (!status.activity().empty()) text += escape(status.activity()) + "\n";
  if (!status.advice().empty()) text += status.advice() + "\n";
  for (const std::string& warning : status.warnings()) text += "warning: " + escape(warning) + "\n";
  uint64_t orphans = 0;
  for (const pb::Status::Node& node : status.nodes()) orphans += node.orphan_shards();
  text += orphans_text(orphans) + controllers_text(status);
  if (!status.groups().empty()) text += "\n" + capacity_text(status) + groups_text(status);
  if (status.nodes().empty()) return text;

  std::string problems;
  for (const pb::Status::Node& node : status.nodes()) {
    if (!node.problem().empty()) problems += escape(node.name() + ": " + node.problem()) + "\n";
    if (node.maintenance_seconds() > 0)
      problems +=
          fmt::format("{}: in maintenance for another {}\n", escape(node.name()),
                      format_duration(static_cast<int64_t>(node.maintenance_seconds()) * 1s));
  }
  return text + "\n" + nodes_text(status) + (problems.empty() ? "" : "\n" + problems) +
         rebuilds_text(status.rebuild_bytes()) + saved_text(status.saved_repair_bytes());
}

std::string rounds_text(const pb::Rounds& rounds) {
  if (rounds.rounds().empty()) return "no rounds yet\n";
  Table table({">ROUND", ">GROUP", "STRATEGY", "OUTCOME", ">TIME", ">DATA", ">BOUND", ">READ",
               ">PAYLOAD", ">RESENT", ">WIRE", ">TAU", ">HELPERS", "NEWCOMERS"});
  std::string remarks;
  for (const pb::Round& round : rounds.rounds()) {
    table.add({number(round.number()), number(round.group()), round.strategy(), round.outcome(),
               format_duration(from_seconds(round.seconds())), format_bytes(round.data_bytes()),
               format_bytes(report::bound_bytes(round)), format_bytes(round.read_bytes()),
               format_bytes(round.payload_bytes()), format_bytes(round.retransmit_bytes()),
               format_bytes(round.wire_bytes()),
               fmt::format("{:.3f}", report::tau(round, round.payload_bytes())),
               number(round.helpers_size()),
               join({round.newcomers().begin(), round.newcomers().end()})});
    if (round.multicast_failed()) {
      remarks += fmt::format("round {}: {}, so the data was sent by unicast\n", round.number(),
                             escape(report::multicast_problem(round)));
    }
    if (round.saved_bytes() > 0) {
      remarks += fmt::format("round {} saved about {}, because a node came back with its shards\n",
                             round.number(), format_bytes(round.saved_bytes()));
    }
    for (const std::string& name : round.unrepaired())
      remarks += fmt::format("round {} could not repair {}\n", round.number(), escape(name));
  }
  return table.text() + remarks;
}

std::string location_text(const pb::Location& location) {
  const pb::Object& object = location.write().object();
  std::string text = fmt::format(
      "name      {}\nsize      {} ({})\nsha256    {}\nmodified  {}\ngroup     {}\n",
      escape(object.name()), format_bytes(content_bytes(object)),
      counted(content_bytes(object), "byte"),
      object.has_assembly()
          ? fmt::format("one for each of its {}, of the upload {}",
                        counted(object.assembly().parts(), "part"), object.assembly().upload())
      : content_sha256(object).empty() && object.has_encryption() ? "hidden without the data key"
                                                                  : to_hex(content_sha256(object)),
      format_time(object.modified_unix_ms()), location.write().group());
  if (!object.version().id().empty()) text += fmt::format("version   {}\n", object.version().id());
  if (object.has_encryption()) text += "stored    encrypted\n";
  for (const auto& [key, value] :
       std::map<std::string, std::string>(object.metadata().begin(), object.metadata().end())) {
    text += fmt::format("metadata  {}: {}\n", escape(key), escape(value));
  }
  std::multimap<uint32_t, const pb::Place*> by_slot;
  for (const pb::Place& place : location.places())
    by_slot.emplace(place.slot_generation().slot(), &place);
  Table table({">SLOT", ">GENERATION", "NODE", "SHARD"});
  for (const auto& [slot, place] : by_slot) {
    table.add({number(slot), number(place->slot_generation().generation()), place->name(),
               fmt::format("{}{}",
                           place->damaged()   ? "damaged"
                           : place->current() ? "current"
                                              : "retired",
                           place->live() ? "" : ", node is not up")});
  }
  return text + "\n" + table.text();
}

std::string scrub_text(const pb::ScrubReport& report) {
  std::string text = fmt::format(
      "checked {}, {}: {}\n", counted(report.shards(), "shard"), format_bytes(report.bytes()),
      report.bad_shards() == 0 ? "none bad now" : fmt::format("{} bad", report.bad_shards()));
  if (!report.findings().empty() || !report.earlier().empty()) {
    Table table({"NODE", "SHARD", "FOUND", "OBJECT"});
    for (const auto& finding : report.findings())
      table.add({finding.node(), finding.problem(), "now", finding.name()});
    for (const auto& finding : report.earlier())
      table.add({finding.node(), finding.problem(), "earlier", finding.name()});
    text += table.text();
  }
  text += orphans_text(report.orphan_shards());
  if (report.unreachable().empty()) return text;
  return text + "nodes not checked, because they are unhealthy or did not answer: " +
         escape(join({report.unreachable().begin(), report.unreachable().end()})) + "\n";
}

std::string notes_text(const pb::Notes& notes) {
  std::string text;
  for (const std::string& line : notes.lines()) text += escape(line) + "\n";
  return text;
}

}  // namespace mendcast::cli
