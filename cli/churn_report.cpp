#include "cli/churn_report.h"

#include <nlohmann/json.hpp>

#include <charconv>
#include <cmath>

#include "cli/table.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::cli {
namespace {

Setter percent_into(double& share, double min_percent, double max_percent) {
  return [=, &share](const std::string& text) -> Result<> {
    double percent = 0;
    const char* end = text.data() + text.size() - 1;
    if (!text.ends_with('%') || text.size() == 1 ||
        std::from_chars(text.data(), end, percent).ptr != end || std::isnan(percent) ||
        percent < min_percent || percent > max_percent) {
      return fail(ErrorKind::invalid,
                  "'{}' is not a percentage from {:g}% to {:g}%; write one like 2%", escape(text),
                  min_percent, max_percent);
    }
    share = percent / 100;
    return {};
  };
}

Result<Duration> parse_absence(const std::string& text) {
  const Duration time = TRY(parse_duration(text));
  if (time >= 1s) return time;
  return fail(ErrorKind::invalid, "{} is too short for an absence; use 1s or more", text);
}

}  // namespace

std::vector<Option> churn_options(ChurnModel& model) {
  std::vector<Option> options = {
      {"--devices", "N", "Instead, estimate the repair traffic of N devices that leave and return",
       into(model.devices, 1, limits::max_nodes)},
      {"--absent", "PERCENT", "The share of the time for which a device is away (default 2%)",
       percent_into(model.absent_share, 0.001, 50)},
      {"--permanent", "PERCENT", "The share of departures that are for good (default 10%)",
       percent_into(model.permanent_share, 0, 100)},
      {"--absence-time", "TIME", "The mean length of an absence (default 1h)",
       parsed_into(model.mean_absence, parse_absence)},
      {"--daily-writes", "PERCENT",
       "The share of the data that new writes replace in a day (default 0%)",
       percent_into(model.daily_writes, 0, 100000)},
      {"--departures", "COUNT", "How many departures to simulate (default 1000)",
       into(model.departures, 1, 100000)}};
  for (Option& option : options) {
    option.check = [&model, name = option.name]() -> Result<> {
      if (model.devices > 0) return {};
      return fail(ErrorKind::invalid,
                  "{} describes devices that leave and return, so it needs --devices", name);
    };
  }
  return options;
}

Result<> report_churn(const Session& session, const Code& code, const ChurnModel& model,
                      uint64_t seed) {
  nlohmann::ordered_json json;
  Table table({"POLICY", ">ROUNDS", ">REINSTATED", ">ROUNDS SEND", ">BACKFILLS SEND", ">TOTAL"});
  for (const auto& [policy, key, name] :
       {std::tuple{ChurnPolicy::keep, "keep", "Mendcast: returned nodes keep their shards"},
        {ChurnPolicy::discard, "discard", "returned nodes are emptied"},
        {ChurnPolicy::oracle, "oracle", "an oracle repairs only real losses"}}) {
    const ChurnTraffic traffic = TRY(simulate_churn(code, model, policy, seed));
    json[key] = {{"rounds", traffic.rounds},
                 {"reinstatements", traffic.reinstatements},
                 {"round_traffic", traffic.round_traffic},
                 {"backfill_traffic", traffic.backfill_traffic}};
    table.add({name, std::to_string(traffic.rounds), std::to_string(traffic.reinstatements),
               fmt::format("{:.2f}", traffic.round_traffic),
               fmt::format("{:.2f}", traffic.backfill_traffic),
               fmt::format("{:.2f}", traffic.total())});
  }
  Session::print(session.json ? json.dump(2) + "\n"
                              : fmt::format("{}, on {} devices, over {}. Traffic is simulated, in "
                                            "multiples of the data's size.\n{}",
                                            to_string(code), model.devices,
                                            counted(model.departures, "departure"), table.text()));
  return {};
}

}  // namespace mendcast::cli
