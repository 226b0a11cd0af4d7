#include "common/theory/durability.h"

#include <cmath>
#include <numeric>

#include "common/base/units.h"

namespace mendcast {
namespace {

constexpr int max_rounds = 100000;  // in a row, with no moment in which all is well

using Chances = std::vector<double>;  // by the number of nodes that have failed

// That so many of `nodes` fail, each at the rate 1, within `time`.
Chances failures_among(int nodes, double time) {
  Chances chances;
  for (int count = 0; count <= nodes; ++count)
    chances.push_back(choose(nodes, count) * std::pow(-std::expm1(-time), count) *
                      std::pow(std::exp(-time), nodes - count));
  return chances;
}

// All that follows from one moment in which all is well, up to the next or to a loss. Times are in
// units of a node's mean life. No chance is ever subtracted, so the smallest keep their digits.
class Cycle {
 public:
  Cycle(const Code& code, const FailureModel& given) : code_(code), given_(given) {
    time = 1.0 / code.n;
    Chances rounds(code.n + 1);
    wait(1, 1, 0, rounds);
    for (int count = 0; count < max_rounds; ++count) {
      const double left = std::accumulate(rounds.begin(), rounds.end(), 0.0);
      if (left <= 1e-9 * loss) break;
      Chances next(code.n + 1);
      for (int failed = 1; failed <= code.n - code.k; ++failed)
        repair(failed, rounds[failed], next);
      rounds = std::move(next);
    }
  }

  double time = 0;
  double loss = 0;
  double bytes = 0;

 private:
  double in_lives(double seconds) const {
    return seconds / to_seconds(year) * given_.failures_per_year;
  }

  // Until r nodes have failed, or the deadline of the first, which failed `age` ago.
  void wait(int failed, double chance, double age, Chances& rounds) {
    if (failed >= code_.r) {
      rounds[failed] += chance;
      return;
    }
    const double limit =
        given_.deadline ? std::max(in_lives(to_seconds(*given_.deadline)) - age, 0.0) : INFINITY;
    const Chances more = failures_among(code_.n - failed, limit);
    for (int count = 0; count < std::ssize(more); ++count) {
      rounds[std::min(failed + count, code_.r)] += chance * more[count];
      for (int passed = failed; passed < std::min(failed + count, code_.r); ++passed)
        time += chance * more[count] / (code_.n - passed);
    }
  }

  // The newcomers count for nothing until their round ends, and may fail too.
  void repair(int failed, double chance, Chances& next) {
    const double sent = round_bytes(code_, given_, failed);
    const double length = in_lives(sent / given_.bytes_per_second);
    time += chance * length;
    bytes += chance * sent;
    const Chances others = failures_among(code_.n - failed, length),
                  newcomers = failures_among(failed, length);
    for (int lost = 0; lost < std::ssize(others); ++lost) {
      if (failed + lost > code_.n - code_.k) {
        loss += chance * others[lost];
        continue;
      }
      for (int again = lost > 0 ? 0 : 1; again <= failed; ++again)
        wait(lost + again, chance * others[lost] * newcomers[again], length / 2, next);
    }
  }

  const Code& code_;
  const FailureModel& given_;
};

}  // namespace

double Durability::yearly_loss() const { return -std::expm1(-losses_per_year); }

double round_bytes(const Code& code, const FailureModel& given, int failures) {
  return given.disk_bytes * repair_cost(code, failures, code.n - failures)->total() / code.alpha;
}

Durability compute_durability(const Code& code, const FailureModel& given) {
  const Cycle cycle(code, given);
  const double cycles_per_year = given.failures_per_year / cycle.time;
  return {cycle.loss * cycles_per_year, cycle.bytes * cycles_per_year};
}

}  // namespace mendcast
