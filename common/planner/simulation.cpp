#include "common/planner/simulation.h"

#include <algorithm>

#include "common/base/error.h"
#include "common/base/text.h"
#include "common/planner/profile_check.h"

namespace mendcast {
namespace {

constexpr std::array rule_names = {"random", "any-k", "profile", "algorithm1"};
constexpr uint64_t draws_before_dead_end = 3000;
constexpr int draws_for_each_helper_draw = 4;

Matrix rows_of(const std::vector<Matrix>& all, const std::vector<int>& chosen, int columns) {
  Matrix rows(0, columns);
  for (const int i : chosen) rows.append(all[i]);
  return rows;
}

class Simulator {
 public:
  Simulator(const Code& code, Rule rule, uint64_t seed)
      : code_(code), rule_(rule), failures_(seed), random_(~seed) {
    result_.field_bits = 8 * code.width;
    result_.worst_rank = code.capacity();
  }

  Result<Simulation> run(int rounds) {
    if (rule_ == Rule::algorithm1) {
      std::vector<Matrix> packets;
      while (std::ssize(generator_) < code_.n)
        generator_.push_back(
            generic_packets(Matrix::identity(code_.columns()), code_.alpha, packets));
    } else {
      generator_ = TRY(draw_generator(code_, random_));
    }
    result_.draws = 0;
    while (std::ssize(result_.history) < rounds && !result_.dead_end) {
      const RepairRound round = random_round(code_, failures_);
      std::vector<Matrix> slots;
      for (int slot = 0; slot < code_.n; ++slot) {
        if (std::ranges::count(round.failed, slot) == 0) slots.push_back(generator_[slot]);
      }
      if (rule_ == Rule::algorithm1) {
        repair_generically(round, slots);
      } else if (rule_ == Rule::profile) {
        repair_by_planning(round, slots);
      } else {
        repair_by_drawing(round, slots);
      }
      if (result_.dead_end) break;
      result_.rows_sent += code_.d * code_.beta * code_.width;
      if (rule_ != Rule::profile) result_.rows_read += code_.d * code_.rows();
      for (int i = 0; i < code_.r; ++i) generator_[round.failed[i]] = slots[code_.n - code_.r + i];
      result_.history.push_back(round);
      measure();
    }
    return result_;
  }

 private:
  // Returns `packets` random linear combinations of `rows`.
  Matrix mix(const Matrix& rows, int packets) {
    return random_matrix(code_, packets, rows.rows() / code_.width, random_) * rows;
  }

  // Each repair_* function receives the survivors' rows in `slots`, and appends the newcomers'
  // rows.
  void repair_by_planning(const RepairRound& round, std::vector<Matrix>& slots) {
    const Result<Repair> repair =
        plan_repair(code_, Strategy::broadcast, generator_, round.failed, round.helpers, random_);
    result_.dead_end = !repair;
    if (!repair) return;
    slots.insert(slots.end(), repair->new_rows.begin(), repair->new_rows.end());
    result_.draws += repair->draws;
    result_.rows_read += repair->plan.rows_read();
  }

  void repair_by_drawing(const RepairRound& round, std::vector<Matrix>& slots) {
    const uint64_t last_draw = result_.draws + draws_before_dead_end;
    while (std::ssize(slots) < code_.n && !result_.dead_end) {
      slots.resize(code_.n - code_.r);
      Matrix received;
      for (const int helper : round.helpers) received.append(mix(generator_[helper], code_.beta));
      for (int left = draws_for_each_helper_draw * code_.r; left > 0 && std::ssize(slots) < code_.n;
           --left) {
        const Matrix rows = mix(received, code_.alpha);
        ++result_.draws;
        if (rule_ == Rule::random || any_k_decode(code_, rows, slots)) slots.push_back(rows);
      }
      result_.dead_end = std::ssize(slots) < code_.n && result_.draws >= last_draw;
    }
  }

  void repair_generically(const RepairRound& round, std::vector<Matrix>& slots) {
    std::vector<Matrix> packets;
    for (const Matrix& slot : slots) {
      for (int row = 0; row < slot.rows(); row += code_.width) {
        packets.push_back(
            slot.select(code_.width == 1 ? std::vector{row} : std::vector{row, row + 1}));
      }
    }
    Matrix received;
    for (const int helper : round.helpers)
      received.append(generic_packets(generator_[helper], code_.beta, packets));
    while (std::ssize(slots) < code_.n)
      slots.push_back(generic_packets(received, code_.alpha, packets));
  }

  // Chooses `count` packets in the span of `space` by Algorithm 1, and appends each to `packets`.
  Matrix generic_packets(const Matrix& space, int count, std::vector<Matrix>& packets) {
    Matrix chosen;
    for (uint64_t draws = 1; chosen.rows() < count * code_.width; ++draws) {
      const Matrix packet = mix(space, 1);
      ++result_.draws;
      const auto avoids = [&](const std::vector<int>& subset) {
        const Matrix span = rows_of(packets, subset, code_.columns());
        return !express(packet, span) || rank(span) < span.rows() || express(space, span);
      };
      const auto total = static_cast<int>(packets.size());
      if (draws > draws_before_dead_end) result_.dead_end = true;
      if (!result_.dead_end &&
          !for_each_subset(total, std::min(total, code_.capacity() - 1), avoids))
        continue;
      chosen.append(packet);
      packets.push_back(packet);
    }
    return chosen;
  }

  // Updates the result if some k slots cannot decode.
  void measure() {
    int worst = code_.capacity();
    bool decodable = true;
    for (int slot = code_.k - 1; slot < code_.n && decodable; ++slot) {
      decodable =
          any_k_decode(code_, generator_[slot], {generator_.begin(), generator_.begin() + slot});
    }
    if (decodable) return;
    for_each_subset(code_.n, code_.k, [&](const std::vector<int>& slots) {
      worst = std::min(worst, rank(rows_of(generator_, slots, code_.columns())) / code_.width);
      return true;
    });
    result_.worst_rank = std::min(result_.worst_rank, worst);
    ++result_.rounds_undecodable;
  }

  const Code code_;
  const Rule rule_;
  // Failures have their own random generator, so that every rule sees the same history.
  Random failures_;
  Random random_;
  Generator generator_;
  Simulation result_;
};

}  // namespace

std::string to_string(Rule rule) { return rule_names[static_cast<size_t>(rule)]; }

Result<Rule> parse_rule(const std::string& name) {
  const auto* found = std::ranges::find(rule_names, name);
  if (found != rule_names.end()) return static_cast<Rule>(found - rule_names.begin());
  return fail(ErrorKind::invalid, "'{}' is not a rule; use one of {}", escape(name),
              join({rule_names.begin(), rule_names.end()}));
}

Result<Simulation> simulate(Code code, Rule rule, int rounds, uint64_t seed) {
  if (rule == Rule::algorithm1) {
    const double bound = choose(code.n * code.alpha + code.d * code.beta, code.capacity() - 1);
    if (bound >= 65536) {
      return fail(
          ErrorKind::invalid,
          "for {}, Algorithm 1 needs a field of more than {:.3g} elements, and GF(2^16) has 65536; "
          "use --rule profile, or a small code such as n=6,k=2,d=4,r=2",
          to_string(code), bound);
    }
    code.width = bound < 256 ? 1 : 2;
  }
  return Simulator(code, rule, seed).run(rounds);
}

}  // namespace mendcast
