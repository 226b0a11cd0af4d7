#include "common/report/json.h"

#include <nlohmann/json.hpp>

#include "common/base/units.h"
#include "common/model/convert.h"
#include "common/model/etag.h"
#include "common/model/multipart.h"
#include "common/model/states.h"
#include "common/report/round_figures.h"
#include "common/theory/tradeoff.h"

namespace mendcast::report {
namespace {

using Json = nlohmann::ordered_json;

std::string text(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace);
}

template <typename Items, typename Convert>
Json array_of(const Items& items, Convert convert) {
  Json all = Json::array();
  for (const auto& item : items) all.push_back(convert(item));
  return all;
}

template <typename Items>
Json strings(const Items& items) {
  return array_of(items, [](const std::string& item) { return item; });
}

Json code_json(const pb::Code& message) {
  const Result<Code> code = read_code(message);
  return {{"n", message.n()},
          {"k", message.k()},
          {"d", message.d()},
          {"r", message.r()},
          {"alpha", message.alpha()},
          {"beta", message.beta()},
          {"capacity", code ? code->capacity() : 0},
          {"field_bits", 8 * message.width()}};
}

Json group_json(const pb::Status::Group& group) {
  return {{"id", group.id()},
          {"code", code_json(group.code())},
          {"health", group.health()},
          {"activity", group.activity()},
          {"objects", group.objects()},
          {"bytes", group.bytes()},
          {"missing_shards", group.missing_shards()},
          {"unreadable_objects", group.unreadable_objects()},
          {"unreadable_names", strings(group.unreadable_names())},
          {"node_losses_survived", group.node_losses_survived()},
          {"host_losses_survived", group.host_losses_survived()},
          {"multicast_failed", group.multicast_failed()},
          {"writable", group.writable()},
          {"draining", group.draining()}};
}

Json node_json(const pb::Status::Node& node) {
  const pb::Heartbeat& heartbeat = node.heartbeat();
  return {{"name", node.name()},
          {"address", node.address()},
          {"host", node.host()},
          {"version", node.version()},
          {"state", node.state()},
          {"maintenance_seconds", node.maintenance_seconds()},
          {"problem", node.problem()},
          {"problem_kind", node.problem_kind()},
          {"group", node.group() == 0 ? Json() : Json(node.group())},
          {"slot", node.group() == 0 ? Json() : Json(node.slot())},
          {"slots", array_of(node.slots(),
                             [](const pb::Status::HeldSlot& held) -> Json {
                               return {{"group", held.group()}, {"slot", held.slot()}};
                             })},
          {"shards", node.shards()},
          {"retired_shards", node.retired_shards()},
          {"orphan_shards", node.orphan_shards()},
          {"free_bytes", heartbeat.free_bytes()},
          {"dropped_datagrams",
           {{"foreign", heartbeat.foreign_datagrams()},
            {"forged", heartbeat.forged_datagrams()},
            {"replayed", heartbeat.replayed_datagrams()}}}};
}

Json round_json(const pb::Round& round) {
  return {{"round", round.number()},
          {"group", round.group()},
          {"strategy", round.strategy()},
          {"outcome", round.outcome()},
          {"helpers", strings(round.helpers())},
          {"newcomers", strings(round.newcomers())},
          {"started", format_time(round.started_unix_ms())},
          {"seconds", round.seconds()},
          {"objects", round.objects()},
          {"data_bytes", round.data_bytes()},
          {"planned_bytes", round.planned_bytes()},
          {"bound_bytes", bound_bytes(round)},
          {"read_bytes", round.read_bytes()},
          {"payload_bytes", round.payload_bytes()},
          {"retransmit_bytes", round.retransmit_bytes()},
          {"wire_bytes", round.wire_bytes()},
          {"saved_bytes", round.saved_bytes()},
          {"tau", tau(round, round.payload_bytes())},
          {"tau_bound", tau(round, bound_bytes(round))},
          {"multicast_failed", round.multicast_failed()},
          {"multicast_problem", multicast_problem(round)},
          {"unrepaired", strings(round.unrepaired())}};
}

Json object_json(const pb::Object& object) {
  const std::map<std::string, std::string> metadata(object.metadata().begin(),
                                                    object.metadata().end());
  return {{"name", object.name()},
          {"size", content_bytes(object)},
          {"sha256", to_hex(content_sha256(object))},
          {"etag", etag_of(object)},
          {"modified", format_time(object.modified_unix_ms())},
          {"metadata", metadata},
          {"encrypted", object.has_encryption()}};
}

Json finding_json(const pb::ScrubReport::Finding& finding) {
  return {{"name", finding.name()}, {"node", finding.node()}, {"problem", finding.problem()}};
}

Json controller_json(const pb::Status::Controller& controller) {
  return {{"address", controller.address()},
          {"role", controller.role()},
          {"version", controller.version()}};
}

Json status_json(const pb::Status& status) {
  return {{"health", status.health()},
          {"activity", status.activity()},
          {"advice", status.advice()},
          {"warnings", strings(status.warnings())},
          {"rebalancing", status.rebalancing()},
          {"objects", status.objects()},
          {"bytes", status.bytes()},
          {"usable_bytes", status.usable_bytes()},
          {"slot_bytes", status.slot_bytes() == 0 ? Json() : Json(status.slot_bytes())},
          {"replaceable_nodes", status.replaceable_nodes()},
          {"strategy", status.strategy()},
          {"rounds_ended", status.rounds_ended()},
          {"rebuild_bytes",
           {{"fill_in", status.rebuild_bytes().backfill()},
            {"rebuild", status.rebuild_bytes().rebuild()},
            {"drain", status.rebuild_bytes().drain()}}},
          {"saved_repair_bytes", status.saved_repair_bytes()},
          {"controllers", array_of(status.controllers(), controller_json)},
          {"groups", array_of(status.groups(), group_json)},
          {"nodes", array_of(status.nodes(), node_json)}};
}

// Returns the bytes that each strategy would have sent for `round`. The number of available helpers
// is inferred from the round's bound.
Json strategies_json(const pb::Round& round, const Code& code) {
  const int newcomers = round.newcomers_size();
  int available = code.n - newcomers;
  while (available > code.k &&
         std::cmp_less(repair_cost(code, newcomers, available)->total(), round.bound_packets()))
    --available;
  Json costs = Json::object();
  for (const Strategy strategy : all_strategies) {
    if (const std::optional<int> packets = packets_sent(code, strategy, newcomers, available))
      costs[to_string(strategy)] =
          divide_up<uint64_t>(round.data_bytes() * *packets, code.capacity());
  }
  return costs;
}

// Returns a group's trade-off curves, and the point at which it operates.
Json curves_json(uint32_t group, const Code& code, Strategy strategy) {
  const int packets =
      packets_sent(code, strategy, code.r, code.n - code.r).value_or(code.d * code.beta);
  const CurvePoint operating{{code.alpha, code.capacity()}, {packets, code.r * code.capacity()}};
  const auto point_json = [](const CurvePoint& point) -> Json {
    return {{"storage", point.storage.value()}, {"tau", point.tau.value()}};
  };
  return {{"group", group},
          {"point", point_json(operating)},
          {"broadcast", array_of(broadcast_curve(code.k, code.d, code.r), point_json)},
          {"cooperative", array_of(cooperative_curve(code.k, code.d, code.r), point_json)},
          {"single", array_of(broadcast_curve(code.k, code.d, 1), point_json)}};
}

}  // namespace

std::string to_json(const pb::Status& status) { return text(status_json(status)); }
std::string to_json(const pb::Rounds& rounds) {
  return text(array_of(rounds.rounds(), round_json));
}
std::string to_json(const pb::Object& object) { return text(object_json(object)); }
std::string to_json(const pb::Notes& notes) { return text({{"notes", strings(notes.lines())}}); }

std::string to_json(const pb::Usage& report) {
  return text(array_of(report.buckets(), [](const pb::Usage::Bucket& bucket) -> Json {
    return {{"bucket", bucket.name()},
            {"objects", bucket.usage().objects()},
            {"bytes", bucket.usage().bytes()},
            {"upload_bytes", bucket.usage().upload_bytes()},
            {"delete_markers", bucket.usage().delete_markers()},
            {"quota_bytes", bucket.has_quota_bytes() ? Json(bucket.quota_bytes()) : Json()}};
  }));
}

std::string to_json(const pb::Location& location) {
  Json json = object_json(location.write().object());
  json["group"] = location.write().group();
  json["write"] = to_hex(location.write().id());
  json["shards"] = array_of(location.places(), [](const pb::Place& place) -> Json {
    return {{"node", place.name()},
            {"slot", place.slot_generation().slot()},
            {"generation", place.slot_generation().generation()},
            {"live", place.live()},
            {"retired", !place.current()},
            {"damaged", place.damaged()}};
  });
  return text(json);
}

std::string to_json(const pb::ScrubReport& report) {
  return text({{"shards", report.shards()},
               {"bytes", report.bytes()},
               {"bad_shards", report.bad_shards()},
               {"orphan_shards", report.orphan_shards()},
               {"findings", array_of(report.findings(), finding_json)},
               {"found_earlier", array_of(report.earlier(), finding_json)},
               {"unreachable", strings(report.unreachable())}});
}

std::string to_json(const Overview& overview) {
  std::map<uint32_t, Code> codes;
  Json curves = Json::array();
  const Result<Strategy> strategy = parse_strategy(overview.status.strategy());
  for (const pb::Status::Group& group : overview.status.groups()) {
    const Result<Code> code = read_code(group.code());
    if (code)
      curves.push_back(curves_json(group.id(), codes[group.id()] = *code,
                                   strategy ? *strategy : Strategy::broadcast));
  }
  const auto with_figures = [&](const pb::Round& round) {
    Json json = round_json(round);
    json.erase("unrepaired");
    json["overhead_bytes"] = overhead_bytes(round);
    json["progress"] = is_running(round) ? progress(round) : 1;
    json["strategy_bytes"] = codes.contains(round.group())
                                 ? strategies_json(round, codes[round.group()])
                                 : Json::object();
    return json;
  };
  Json json = status_json(overview.status);
  for (Json& group : json["groups"]) group.erase("unreadable_names");
  json["rounds"] = array_of(overview.rounds.rounds(), with_figures);
  json["curves"] = curves;
  return text(json);
}

}  // namespace mendcast::report
