// Runs every repair strategy on a live cluster. Prints the traffic that the kernel counted as a
// table, and plots it against the theoretical curves.
#include "bench/trials.h"
#include "common/report/chart.h"

namespace mendcast::bench {
namespace {

constexpr size_t object_bytes = 64 * MiB;

struct Trial {
  std::string name;
  Code code;
  Strategy strategy;
};

// Returns the total bytes that all hosts send to repair r nodes.
uint64_t measure(const Trial& trial) {
  const Code& code = trial.code;
  Cluster cluster({.code = to_string(code),
                   .spares = code.r,
                   .flags = {"--strategy", to_string(trial.strategy)},
                   .bridged = true});
  cluster.put("object", object_bytes);
  const int together = trial.strategy == Strategy::single ? 1 : code.r;
  uint64_t sent = 0;
  for (int first = 1; first <= code.r; first += together) {
    std::vector<int> victims;
    while (std::ssize(victims) < together)
      victims.push_back(first + static_cast<int>(victims.size()));
    sent += cluster.bytes_to_replace(nodes(victims));
  }
  std::vector<int> readers;  // The newcomers, then the highest-numbered survivors.
  while (std::ssize(readers) < code.k)
    readers.push_back(code.n + code.r - static_cast<int>(readers.size()));
  if (cluster(Words{"get", "object", "-"} + from(nodes(readers))) != cluster.objects["object"]) {
    throw std::runtime_error(trial.name + " returned the wrong bytes");
  }
  return sent;
}

std::vector<Trial> trials() {
  const Code base = must(parse_code(default_code));
  std::vector<Trial> all;
  all.reserve(all_strategies.size());
  for (const Strategy strategy : all_strategies)
    all.push_back({to_string(strategy), base, strategy});
  for (const CurvePoint& each : broadcast_curve(base.k, base.d, base.r)) {
    if (each.point.alpha == base.alpha) continue;
    all.push_back({fmt::format("broadcast, α={}, β={}", each.point.alpha, each.point.beta),
                   must(make_code(base.n, base.k, base.d, base.r, each.point)),
                   Strategy::broadcast});
  }
  for (const int r : {3, 4}) {
    all.push_back(
        {fmt::format("broadcast, r={}", r),
         must(make_code(base.d + r, base.k, base.d, r, corners(base.k, base.d, r).front())),
         Strategy::broadcast});
  }
  return all;
}

}  // namespace

void strategies() {
  report::Chart chart = report::paper_chart(4, 9, 2);
  for (const int r : {3, 4})
    chart.lines.push_back({fmt::format("broadcast, r={}", r), broadcast_curve(4, 9, r), false});
  chart.caption =
      "Lines are computed bounds. Diamonds are measurements, which are higher because they include "
      "packet headers.";
  fmt::print(
      "| strategy | packets, computed | τ, computed | τ, measured | ratio |\n| --- | --- | --- | "
      "--- | --- |\n");
  for (const Trial& trial : trials()) {
    const Code& code = trial.code;
    const int packets = *packets_sent(code, trial.strategy, code.r, code.d);
    const double computed = static_cast<double>(packets) / code.r / code.capacity();
    const double measured = static_cast<double>(measure(trial)) / code.r / object_bytes;
    fmt::print("| {} | {} of {} | {:.3f} | {:.3f} | {:.3f} |\n", trial.name, packets,
               code.capacity(), computed, measured, measured / computed);
    chart.marks.push_back(
        {trial.name, static_cast<double>(code.alpha) / code.capacity(), measured});
  }
  const std::string path = BUILD_DIRECTORY "/strategies.svg";
  spit(path, report::to_svg(chart));
  fmt::print("The chart is in {}\n", path);
}

}  // namespace mendcast::bench
