#include "common/theory/durability.h"

#include <cmath>
#include <numeric>

#include "common/base/units.h"

namespace mendcast {
namespace {

// The most consecutive rounds to model without the group becoming fully healthy.
constexpr int max_rounds = 100000;

using Distribution = std::vector<double>;  // Indexed by the number of failed nodes.

// Returns the distribution of the number of failures among `nodes` nodes within `time`, if each
// fails independently at rate 1.
Distribution failures_among(int nodes, double time) {
  Distribution probabilities;
  for (int count = 0; count <= nodes; ++count)
    probabilities.push_back(choose(nodes, count) * std::pow(-std::expm1(-time), count) *
                            std::pow(std::exp(-time), nodes - count));
  return probabilities;
}

// Models one renewal cycle, which starts with a fully healthy group and ends when the group is
// healthy again or has lost data. Times are in units of a node's mean lifetime. Probabilities are
// never subtracted, so that very small ones keep their precision.
class Cycle {
 public:
  Cycle(const Code& code, const FailureModel& model) : code_(code), model_(model) {
    time = 1.0 / code.n;
    Distribution rounds(code.n + 1);
    wait(1, 1, 0, rounds);
    for (int count = 0; count < max_rounds; ++count) {
      const double left = std::accumulate(rounds.begin(), rounds.end(), 0.0);
      if (left <= 1e-9 * loss) break;
      Distribution next(code.n + 1);
      for (int failed = 1; failed <= code.n - code.k; ++failed)
        repair(failed, rounds[failed], next);
      rounds = std::move(next);
    }
  }

  double time = 0;   // The expected length of the cycle.
  double loss = 0;   // The probability that it ends in data loss.
  double bytes = 0;  // The expected repair traffic.

 private:
  double in_lifetimes(double seconds) const {
    return seconds / to_seconds(year) * model_.failures_per_year;
  }

  // Models the wait for a round, starting from a state that has `failed` nodes down and occurs with
  // `probability`. The wait ends when r nodes have failed, or at the repair deadline of the first
  // failure, which happened `age` ago. Adds the outcomes to `rounds`.
  void wait(int failed, double probability, double age, Distribution& rounds) {
    if (failed >= code_.r) {
      rounds[failed] += probability;
      return;
    }
    const double limit = model_.deadline
                             ? std::max(in_lifetimes(to_seconds(*model_.deadline)) - age, 0.0)
                             : INFINITY;
    const Distribution more = failures_among(code_.n - failed, limit);
    for (int count = 0; count < std::ssize(more); ++count) {
      rounds[std::min(failed + count, code_.r)] += probability * more[count];
      for (int passed = failed; passed < std::min(failed + count, code_.r); ++passed)
        time += probability * more[count] / (code_.n - passed);
    }
  }

  // Models a round that replaces `failed` nodes, and adds any rounds that must follow it to `next`.
  // Newcomers provide no redundancy until the round ends, and may themselves fail.
  void repair(int failed, double probability, Distribution& next) {
    const double sent = round_bytes(code_, model_, failed);
    const double length = in_lifetimes(sent / model_.bytes_per_second);
    time += probability * length;
    bytes += probability * sent;
    const Distribution others = failures_among(code_.n - failed, length),
                       newcomers = failures_among(failed, length);
    for (int lost = 0; lost < std::ssize(others); ++lost) {
      if (failed + lost > code_.n - code_.k) {
        loss += probability * others[lost];
        continue;
      }
      for (int again = lost > 0 ? 0 : 1; again <= failed; ++again)
        wait(lost + again, probability * others[lost] * newcomers[again], length / 2, next);
    }
  }

  const Code& code_;
  const FailureModel& model_;
};

}  // namespace

double Durability::yearly_loss() const { return -std::expm1(-losses_per_year); }

double round_bytes(const Code& code, const FailureModel& model, int failures) {
  return model.disk_bytes * repair_cost(code, failures, code.n - failures)->total() / code.alpha;
}

// Each failure makes a newcomer read k shards, which are as large as the data.
double reed_solomon_bytes_per_year(const Code& code, const FailureModel& model, int losses) {
  return (code.k + losses) * model.failures_per_year * model.disk_bytes * code.capacity() /
         code.alpha;
}

Durability compute_durability(const Code& code, const FailureModel& model) {
  const Cycle cycle(code, model);
  const double cycles_per_year = model.failures_per_year / cycle.time;
  return {cycle.loss * cycles_per_year, cycle.bytes * cycles_per_year};
}

}  // namespace mendcast
