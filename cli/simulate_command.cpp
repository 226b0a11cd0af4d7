// `mendcast simulate`, which runs repair rounds on coding coefficients only, without any data, and
// checks whether any k nodes can still decode.
#include <nlohmann/json.hpp>

#include "cli/churn_report.h"
#include "cli/output_file.h"
#include "cli/session.h"
#include "common/base/text.h"
#include "common/planner/simulation.h"

namespace mendcast::cli {
namespace {

constexpr int max_rounds = 100000;
// Limits the min-cut computation. The unit is the number of collectors times the graph's size.
constexpr size_t max_flow_work = 5000000;

struct SimulateArguments {
  std::string code{default_code};
  std::string point;
  int rounds = 100;
  uint64_t seed = 1;
  Rule rule = Rule::profile;
  std::string dot;
  ChurnModel churn;
};

// Returns the sets of k slots for which to compute the min-cut: all of them, or an evenly spaced
// sample if that would take more than a few seconds.
std::vector<std::vector<int>> collectors_to_try(const Code& code, size_t rounds) {
  const size_t stride =
      1 + static_cast<size_t>(choose(code.n, code.k)) * (rounds + code.n) * code.n / max_flow_work;
  std::vector<std::vector<int>> collectors;
  size_t seen = 0;
  for_each_subset(code.n, code.k, [&](const std::vector<int>& slots) {
    if (seen++ % stride == 0) collectors.push_back(slots);
    return true;
  });
  return collectors;
}

Result<> run(const Session& session, const SimulateArguments& options) {
  const Code code = TRY(parse_code(options.code, options.point));
  TRY(check_practical(code));
  if (options.churn.devices > 0) return report_churn(session, code, options.churn, options.seed);
  const Simulation result = TRY(simulate(code, options.rule, options.rounds, options.seed));
  const FlowGraph graph(code, result.history);
  if (!options.dot.empty()) TRY(write_output_file(options.dot, graph.dot()));
  if (options.dot == "-") return {};
  const size_t rounds = result.history.size();
  const auto collectors = collectors_to_try(code, rounds);
  const int64_t min_cut = graph.min_cut(collectors);

  if (session.json) {
    const nlohmann::ordered_json json = {{"rule", to_string(options.rule)},
                                         {"field_bits", result.field_bits},
                                         {"seed", options.seed},
                                         {"rounds", rounds},
                                         {"dead_end", result.dead_end},
                                         {"capacity", code.capacity()},
                                         {"min_cut", min_cut},
                                         {"collectors_tried", collectors.size()},
                                         {"worst_rank", result.worst_rank},
                                         {"rounds_undecodable", result.rounds_undecodable},
                                         {"draws", result.draws},
                                         {"rows_sent", result.rows_sent},
                                         {"rows_read", result.rows_read}};
    Session::print(json.dump(2) + "\n");
    return {};
  }
  Session::print(fmt::format("{}, rule {}, over GF(2^{})\n", to_string(code),
                             to_string(options.rule), result.field_bits));
  const auto line = [](const char* name, const std::string& value) {
    Session::print(fmt::format("{:<13}{}\n", name, value));
  };
  line("rounds",
       std::to_string(rounds) +
           (result.dead_end ? ", and then a dead end: no coefficients were found for the next round"
                            : ""));
  line("capacity", std::to_string(code.capacity()));
  line("min-cut", fmt::format("{}, after the last round, over {} of {:.0f} collectors", min_cut,
                              collectors.size(), choose(code.n, code.k)));
  line("worst rank", fmt::format("{}, of any {} nodes after any round", result.worst_rank, code.k));
  line("undecodable", result.rounds_undecodable == 0
                          ? "never"
                          : fmt::format("some {} nodes, in {} of the {}", code.k,
                                        result.rounds_undecodable, counted(rounds, "round")));
  line("draws", std::to_string(result.draws));
  if (rounds == 0) return {};
  line("rows read",
       fmt::format("{}, for {} sent: {:.3f} times as many", result.rows_read, result.rows_sent,
                   static_cast<double>(result.rows_read) / static_cast<double>(result.rows_sent)));
  return {};
}

}  // namespace

Command simulate_command(const Session& session) {
  const auto options = std::make_shared<SimulateArguments>();
  Command command = {
      .name = "simulate",
      .summary = "Simulate repair rounds, and check that the data stays decodable",
      .example =
          "mendcast simulate --code n=11,k=4,d=9,r=2 --rounds 200 --rule random\n  mendcast "
          "simulate --devices 15 --permanent 5% --daily-writes 1%",
      .options = {{"--code", "CODE",
                   fmt::format("The erasure code to simulate (default {})", default_code),
                   into(options->code)},
                  {"--point", "POINT", "What to minimise: min-storage (default) or min-bandwidth",
                   into(options->point)},
                  {"--rounds", "T", "Number of repair rounds (default 100)",
                   into(options->rounds, 0, max_rounds)},
                  {"--seed", "S", "Random seed (default 1)", into(options->seed)},
                  {"--rule", "RULE",
                   "How to choose coefficients: profile (default), random, any-k or algorithm1",
                   parsed_into(options->rule, parse_rule)},
                  {"--dot", "FILE",
                   "Write the information flow graph of all rounds, in Graphviz format",
                   into(options->dot)}},
      .run = [&session, options] { return run(session, *options); }};
  for (Option& option : command.options) {
    if (option.name != "--rounds" && option.name != "--rule" && option.name != "--dot") continue;
    option.check = [options, name = option.name]() -> Result<> {
      if (options->churn.devices == 0) return {};
      return fail(ErrorKind::invalid, "{} does not apply to --devices; leave one of them out",
                  name);
    };
  }
  for (Option& option : churn_options(options->churn)) command.options.push_back(std::move(option));
  return command;
}

}  // namespace mendcast::cli
