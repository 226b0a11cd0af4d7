// mendcast plan. Every figure here is computed, and no cluster is needed.
#include <nlohmann/json.hpp>

#include <charconv>
#include <cmath>

#include "cli/output_file.h"
#include "cli/session.h"
#include "cli/table.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/report/chart.h"
#include "common/theory/durability.h"

namespace mendcast::cli {
namespace {

using Json = nlohmann::ordered_json;

struct PlanArguments {
  std::string code;
  std::string point;
  std::string svg;
  int nodes = 0;
  int tolerate = 0;
  std::optional<double> overhead;
  FailureModel given;
};

Result<double> parse_overhead(const std::string& text) {
  double factor = 0;
  const char* end = text.data() + text.size() - (text.ends_with('x') ? 1 : 0);
  if (std::from_chars(text.data(), end, factor).ptr == end && factor > 1 && factor < 100)
    return factor;
  return fail(ErrorKind::invalid,
              "'{}' is not an overhead; give the bytes on disk for each byte stored, like 1.5",
              escape(text));
}

Result<double> parse_failure_rate(const std::string& text) {
  const bool in_percent = text.ends_with('%');
  double number = 0;
  const char* end = text.data() + text.size() - (in_percent ? 1 : 0);
  const bool is_read = std::from_chars(text.data(), end, number).ptr == end;
  const double rate = number / (in_percent ? 100 : 1);
  if (is_read && rate >= 1e-6 && (in_percent ? rate <= 1000 : rate < 1)) return rate;
  return fail(
      ErrorKind::invalid,
      "'{}' is not a failure rate; give the share of nodes that fail in a year, like 2% or 0.02",
      escape(text));
}

Json durability_json(const Code& code, const FailureModel& given) {
  const Durability figures = compute_durability(code, given);
  return {{"yearly_loss", figures.yearly_loss()},
          {"yearly_repair_bytes", std::round(figures.repair_bytes_per_year)}};
}

Json strategy_json(const Code& code, Strategy strategy) {
  if (!check_strategy(code, strategy)) {
    const double storage = static_cast<double>(code.alpha) / code.capacity();
    return {{"tau", tau_at(cooperative_curve(code.k, code.d, code.r), storage)},
            {"packets", nullptr},
            {"note", fmt::format("its bound; to run it, use alpha={},beta={}",
                                 code.d + code.r - code.k, code.r)}};
  }
  const int packets = *packets_sent(code, strategy, code.r, code.n - code.r);
  return {{"tau", static_cast<double>(packets) / code.r / code.capacity()}, {"packets", packets}};
}

Json plan_json(const Code& code, const FailureModel& given) {
  const CurvePoint here = operating_point(code.k, code.d, code.r, {code.alpha, code.beta});
  const Result<> practical = check_practical(code);
  Json plan = {{"n", code.n},
               {"k", code.k},
               {"d", code.d},
               {"r", code.r},
               {"alpha", code.alpha},
               {"beta", code.beta},
               {"capacity", code.capacity()},
               {"storage", here.storage.value()},
               {"tau", here.tau.value()},
               {"overhead", overhead(code)},
               {"tolerates", code.n - code.k},
               {"write_quorum", code.write_quorum()},
               {"field_bits", 8 * code.width},
               {"refusal", practical ? Json() : Json(practical.error().message)}};
  FailureModel at_once = given;
  at_once.deadline = Duration();
  plan.update(durability_json(code, given));
  plan["at_once"] = durability_json(code, at_once);
  for (const Strategy strategy : all_strategies)
    plan["strategies"][to_string(strategy)] = strategy_json(code, strategy);
  plan["put_strategies"] = {
      {"unicast", {{"sent", overhead(code)}, {"received", here.storage.value()}}},
      {"broadcast", {{"sent", 1.0}, {"received", 1.0}}}};
  for (int failures = 1; failures <= code.n - code.k; ++failures) {
    const RepairCost cost = *repair_cost(code, failures, code.n - failures);
    plan["failures"].push_back(
        {{"failures", failures},
         {"helpers", cost.helpers},
         {"packets_each", cost.packets},
         {"packets", cost.total()},
         {"tau", static_cast<double>(cost.total()) / failures / code.capacity()}});
  }
  for (const CurvePoint& point : broadcast_curve(code.k, code.d, code.r)) {
    plan["curve"].push_back({{"storage", point.storage.value()},
                             {"tau", point.tau.value()},
                             {"storage_fraction", point.storage.text()},
                             {"tau_fraction", point.tau.text()},
                             {"alpha", point.point.alpha},
                             {"beta", point.point.beta},
                             {"corner", point.corner}});
  }
  return plan;
}

std::string cell(const Json& value) {
  if (value.is_number_float()) return fmt::format("{:.3f}", value.get<double>());
  return value.is_string() ? value.get<std::string>() : value.is_null() ? "-" : value.dump();
}

std::string chance_text(const Json& chance) { return fmt::format("{:.2g}", chance.get<double>()); }

std::string durability_text(const Code& code, const FailureModel& given, const Json& plan) {
  Table table({"REPAIR", ">CHANCE OF LOSS", ">TRAFFIC"});
  const auto add = [&](const std::string& policy, const Json& figures) {
    table.add({policy, chance_text(figures["yearly_loss"]),
               fmt::format("{:.2f} TB", figures["yearly_repair_bytes"].get<double>() / 1e12)});
  };
  add("after " + counted(code.r, "failure") +
          (given.deadline ? ", or " + format_duration(*given.deadline) : ""),
      plan);
  add("each failure at once", plan["at_once"]);
  return fmt::format(
      "A year of one group, if {:g}% of its nodes fail in a year, each holds {:g} TB, and repair "
      "sends {:g} Mbit/s.\n"
      "This is a floor: it leaves out failures that come together, rot, and all waiting for a "
      "failure to be noticed, for spares or for the link.\n{}",
      100 * given.failures_per_year, given.disk_bytes / 1e12, given.bytes_per_second / 125e3,
      table.text("  "));
}

std::string plan_text(const Code& code, const FailureModel& given) {
  const Json plan = plan_json(code, given);
  std::string text = fmt::format(
      "{}, over GF(2^{})\nA stripe has B={} packets, and a node stores {} of them: {:.3g} bytes on "
      "disk for each byte.\n"
      "It survives {}, and a put needs {} nodes. All figures are computed.\n",
      to_string(code), 8 * code.width, code.capacity(), code.alpha, overhead(code),
      counted(code.n - code.k, "lost node"), code.write_quorum());
  if (!plan["refusal"].is_null()) text += "Mendcast cannot run it: " + cell(plan["refusal"]) + "\n";

  Table strategies({"STRATEGY", ">PACKETS", ">TAU", ""});
  for (const auto& entry : plan["strategies"].items()) {
    strategies.add({entry.key(), cell(entry.value()["packets"]), cell(entry.value()["tau"]),
                    entry.value().value("note", "")});
  }
  Table failures({">FAILURES", ">HELPERS", ">EACH SENDS", ">PACKETS", ">TAU"});
  for (const Json& row : plan["failures"]) {
    failures.add({cell(row["failures"]), cell(row["helpers"]), cell(row["packets_each"]),
                  cell(row["packets"]), cell(row["tau"])});
  }
  Table puts({"PUT STRATEGY", ">WRITER SENDS", ">EACH NODE RECEIVES"});
  for (const auto& entry : plan["put_strategies"].items())
    puts.add({entry.key(), cell(entry.value()["sent"]), cell(entry.value()["received"])});
  Table curve({">ALPHA", ">BETA", ">STORAGE", "", ">TAU", "", ""});
  for (const Json& row : plan["curve"]) {
    const char* kind = row == plan["curve"].front()  ? "minimum storage"
                       : row == plan["curve"].back() ? "minimum bandwidth"
                       : row["corner"]               ? "a corner"
                                                     : "between corners";
    curve.add({cell(row["alpha"]), cell(row["beta"]), cell(row["storage"]),
               cell(row["storage_fraction"]), cell(row["tau"]), cell(row["tau_fraction"]), kind});
  }
  return fmt::format(
      "{}\nRepairing {}. Packets are for each stripe; tau is for each newcomer, as a share of the "
      "data.\n{}\n"
      "A broadcast round, by the number of failures:\n{}\nA put, for each byte of the "
      "object:\n{}\nThe trade-off:\n{}\n{}",
      text, counted(code.r, "node"), strategies.text("  "), failures.text("  "), puts.text("  "),
      curve.text("  "), durability_text(code, given, plan));
}

Result<> suggest(const Session& session, const PlanArguments& options) {
  if (!options.code.empty() || !options.point.empty() || !options.svg.empty()) {
    return fail(ErrorKind::invalid,
                "--nodes suggests codes, so it does not go with --code, --point or --svg");
  }
  const std::vector<Code> codes = suggest_codes(options.nodes, options.tolerate, options.overhead);
  if (codes.empty())
    return fail(ErrorKind::not_found,
                "no code fits {} nodes with room for 2 spares; it takes 6 nodes at least, and more "
                "for a higher tolerance or a lower overhead",
                options.nodes);
  Json all;
  Table table(
      {"CODE", ">GROUPS", ">SPARES", ">OVERHEAD", ">SURVIVES", ">TAU", ">YEARLY LOSS", "FIELD"});
  for (const Code& code : codes) {
    all.push_back(plan_json(code, options.given));
    const int groups = (options.nodes - code.r) / code.n;
    table.add({to_string(code), std::to_string(groups),
               std::to_string(options.nodes - groups * code.n), cell(overhead(code)),
               std::to_string(code.n - code.k), cell(all.back()["tau"]),
               chance_text(all.back()["yearly_loss"]), fmt::format("GF(2^{})", 8 * code.width)});
  }
  Session::print(session.json ? all.dump(2) + "\n" : table.text());
  return {};
}

Result<> run(const Session& session, const PlanArguments& options) {
  if (options.nodes > 0) return suggest(session, options);
  if (options.tolerate > 0 || options.overhead)
    return fail(ErrorKind::invalid, "--tolerate and --overhead need --nodes");
  const Code code =
      TRY(parse_code(options.code.empty() ? default_code : options.code, options.point));
  if (!options.svg.empty()) {
    report::Chart chart = report::paper_chart(code.k, code.d, code.r);
    const CurvePoint here = operating_point(code.k, code.d, code.r, {code.alpha, code.beta});
    chart.marks.push_back(
        {fmt::format("α={}, β={}", code.alpha, code.beta), here.storage.value(), here.tau.value()});
    TRY(write_whole(options.svg, report::to_svg(chart)));
  }
  if (options.svg != "-")
    Session::print(session.json ? plan_json(code, options.given).dump(2) + "\n"
                                : plan_text(code, options.given));
  return {};
}

}  // namespace

Command plan_command(const Session& session) {
  const auto options = std::make_shared<PlanArguments>();
  return {
      .name = "plan",
      .summary = "Show what a code costs, or suggest codes",
      .example =
          "mendcast plan --code n=12,k=8,d=10,r=2 --svg curve.svg\n  mendcast plan --nodes 14 "
          "--tolerate 4",
      .options = {{"--code", "CODE", fmt::format("Default {}", default_code), into(options->code)},
                  {"--point", "POINT", "min-storage (default) or min-bandwidth",
                   into(options->point)},
                  {"--svg", "FILE", "Draw the trade-off", into(options->svg)},
                  {"--nodes", "N", "Suggest codes for so many nodes, spares included",
                   into(options->nodes, 1, limits::nodes)},
                  {"--tolerate", "COUNT", "That survive at least so many lost nodes",
                   into(options->tolerate, 1, limits::slots)},
                  {"--overhead", "FACTOR", "That store at most so many bytes for each byte",
                   parsed_into(options->overhead, parse_overhead)},
                  {"--failure-rate", "RATE", "The share of nodes that fail in a year (default 2%)",
                   parsed_into(options->given.failures_per_year, parse_failure_rate)},
                  {"--disk-size", "SIZE", "What a node holds (default 8TB)",
                   parsed_into(options->given.disk_bytes, parse_size)},
                  {"--link-speed", "RATE", "What repair can send (default 1Gbit)",
                   parsed_into(options->given.bytes_per_second, parse_rate)},
                  {"--repair-deadline", "TIME|off", "As the controller's (default 24h)",
                   parsed_into(options->given.deadline, parse_duration_or_off)}},
      .run = [&session, options] { return run(session, *options); }};
}

}  // namespace mendcast::cli
