// `mendcast plan`, which shows a code's storage cost, repair traffic and durability, or suggests
// codes for a cluster size. All figures are computed from formulas, so no cluster is needed.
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
  FailureModel failure_model;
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
  const bool is_number = std::from_chars(text.data(), end, number).ptr == end;
  const double rate = number / (in_percent ? 100 : 1);
  if (is_number && rate >= 1e-6 && (in_percent ? rate <= 1000 : rate < 1)) return rate;
  return fail(
      ErrorKind::invalid,
      "'{}' is not a failure rate; give the share of nodes that fail in a year, like 2% or 0.02",
      escape(text));
}

Json durability_json(const Code& code, const FailureModel& failure_model) {
  const Durability figures = compute_durability(code, failure_model);
  return {{"yearly_loss", figures.yearly_loss()},
          {"yearly_repair_bytes", std::round(figures.repair_bytes_per_year)}};
}

// Returns the repair traffic of `strategy`. If the code's alpha and beta do not allow cooperative
// repair, returns that strategy's theoretical bound at the same storage cost instead.
Json strategy_json(const Code& code, Strategy strategy) {
  if (!check_strategy(code, strategy)) {
    const double storage = static_cast<double>(code.alpha) / code.capacity();
    return {{"tau", tau_at(cooperative_curve(code.k, code.d, code.r), storage)},
            {"packets", nullptr},
            {"note", fmt::format("theoretical bound; to run it, use alpha={},beta={}",
                                 code.d + code.r - code.k, code.r)}};
  }
  const int packets = *packets_sent(code, strategy, code.r, code.n - code.r);
  return {{"tau", static_cast<double>(packets) / code.r / code.capacity()}, {"packets", packets}};
}

// Returns all figures for `code`. The text report is also formatted from this JSON.
Json plan_json(const Code& code, const FailureModel& failure_model) {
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
  FailureModel at_once = failure_model;
  at_once.deadline = Duration();
  plan.update(durability_json(code, failure_model));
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

std::string terabytes_text(const Json& bytes) {
  return fmt::format("{:.2f} TB", bytes.get<double>() / 1e12);
}

std::string durability_text(const Code& code, const FailureModel& failure_model, const Json& plan) {
  Table table({"REPAIR", ">CHANCE OF LOSS", ">TRAFFIC"});
  const auto add = [&](const std::string& policy, const Json& figures) {
    table.add({policy, chance_text(figures["yearly_loss"]),
               terabytes_text(figures["yearly_repair_bytes"])});
  };
  add("after " + counted(code.r, "failure") +
          (failure_model.deadline ? ", or " + format_duration(*failure_model.deadline) : ""),
      plan);
  add("after every failure", plan["at_once"]);
  return fmt::format(
      "Durability of one group over a year, if {:g}% of its nodes fail each year, each node holds "
      "{:g} TB, and repair sends {:g} Mbit/s.\n"
      "The real risk is higher: this ignores correlated failures, corruption, and time spent "
      "waiting for failure detection, spares or the network.\n{}",
      100 * failure_model.failures_per_year, failure_model.disk_bytes / 1e12,
      failure_model.bytes_per_second / 125e3, table.text("  "));
}

std::string plan_text(const Code& code, const FailureModel& failure_model) {
  const Json plan = plan_json(code, failure_model);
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
      "{}\nRepairing {}. Packets are counted per stripe; tau is the traffic per newcomer, divided "
      "by the size of the data.\n{}\n"
      "A broadcast round, by the number of failures:\n{}\nTraffic of a put, per byte of the "
      "object:\n{}\nThe trade-off between storage and repair traffic:\n{}\n{}",
      text, counted(code.r, "node"), strategies.text("  "), failures.text("  "), puts.text("  "),
      curve.text("  "), durability_text(code, failure_model, plan));
}

Result<> suggest(const Session& session, const PlanArguments& options) {
  if (!options.code.empty() || !options.point.empty() || !options.svg.empty()) {
    return fail(ErrorKind::invalid,
                "--nodes suggests codes, so it cannot be used with --code, --point or --svg");
  }
  const std::vector<Suggestion> suggestions =
      suggest_codes(options.nodes, options.tolerate, options.overhead);
  if (suggestions.empty())
    return fail(ErrorKind::not_found,
                "no code fits {} nodes and leaves a spare; at least 5 nodes are needed, and more "
                "for a higher tolerance or a lower overhead",
                options.nodes);
  Json all;
  Table table({"CODE", ">TOLERATE", ">GROUPS", ">SPARES", ">OVERHEAD", ">SURVIVES", ">TAU",
               ">YEARLY LOSS", ">YEARLY TRAFFIC", ">REED-SOLOMON", "FIELD"});
  for (const Suggestion& one : suggestions) {
    const Code& code = one.code;
    FailureModel model = options.failure_model;
    if (one.tolerate) model.deadline.reset();
    const int groups = (options.nodes - one.spares()) / code.n;
    Json plan = plan_json(code, model);
    plan["tolerate"] = one.tolerate ? Json(*one.tolerate) : Json();
    plan["reed_solomon_yearly_repair_bytes"] =
        std::round(reed_solomon_bytes_per_year(code, model, one.losses_survived()));
    table.add({to_string(code), cell(plan["tolerate"]), std::to_string(groups),
               std::to_string(options.nodes - groups * code.n), cell(overhead(code)),
               std::to_string(code.n - code.k), cell(plan["tau"]), chance_text(plan["yearly_loss"]),
               terabytes_text(plan["yearly_repair_bytes"]),
               terabytes_text(plan["reed_solomon_yearly_repair_bytes"]),
               fmt::format("GF(2^{})", 8 * code.width)});
    all.push_back(std::move(plan));
  }
  Session::print(session.json ? all.dump(2) + "\n"
                              : table.text() +
                                    "\nGive the controller CODE as --code, and TOLERATE as "
                                    "--tolerate. A code with no TOLERATE needs "
                                    "--repair-deadline.\nThe figures are computed for one group. "
                                    "They assume that each failed node is "
                                    "replaced by a spare before the next fails.\nReed-Solomon "
                                    "stores the same data, survives as many "
                                    "losses, and repairs each failure at once.\n");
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
    TRY(write_output_file(options.svg, report::to_svg(chart)));
  }
  if (options.svg != "-")
    Session::print(session.json ? plan_json(code, options.failure_model).dump(2) + "\n"
                                : plan_text(code, options.failure_model));
  return {};
}

}  // namespace

Command plan_command(const Session& session) {
  const auto options = std::make_shared<PlanArguments>();
  return {
      .name = "plan",
      .summary = "Show an erasure code's storage and repair costs, or suggest codes",
      .example =
          "mendcast plan --code n=12,k=8,d=10,r=2 --svg curve.svg\n  mendcast plan --nodes 14 "
          "--tolerate 4",
      .options =
          {{"--code", "CODE",
            fmt::format("The erasure code to evaluate (default {})", default_code),
            into(options->code)},
           {"--point", "POINT", "What to minimise: min-storage (default) or min-bandwidth",
            into(options->point)},
           {"--svg", "FILE", "Write a chart of storage against repair traffic to this file",
            into(options->svg)},
           {"--nodes", "N", "Suggest codes for a cluster of N nodes, including spares",
            into(options->nodes, 1, limits::max_nodes)},
           {"--tolerate", "COUNT", "With --nodes: the node losses that must always be survivable",
            into(options->tolerate, 1, limits::max_slots)},
           {"--overhead", "FACTOR", "With --nodes: the maximum bytes on disk per byte of data",
            parsed_into(options->overhead, parse_overhead)},
           {"--failure-rate", "RATE", "The fraction of nodes that fail each year (default 2%)",
            parsed_into(options->failure_model.failures_per_year, parse_failure_rate)},
           {"--disk-size", "SIZE", "The amount of data on each node (default 8TB)",
            parsed_into(options->failure_model.disk_bytes, parse_size)},
           {"--link-speed", "RATE", "The bandwidth available for repair (default 1Gbit)",
            parsed_into(options->failure_model.bytes_per_second, parse_rate)},
           {"--repair-deadline", "TIME|off",
            "How long to wait before repairing fewer than r failures (default 24h)",
            parsed_into(options->failure_model.deadline, parse_duration_or_off)}},
      .run = [&session, options] { return run(session, *options); }};
}

}  // namespace mendcast::cli
