#include "common/theory/code.h"

#include <algorithm>
#include <map>

#include "common/base/error.h"
#include "common/base/limits.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

// Codes with more subsets to check than this use GF(2^16). Over GF(2^8), each subset rejects about
// one random draw in 256, so the expected number of draws grows like e^(subsets/256).
constexpr double max_subsets_in_small_field = 400;
constexpr double max_subsets = 40000;
constexpr double max_planning_steps = 2e8;
constexpr int max_parameter = 1000;

// Returns how many subsets of slots must have their rank checked when one slot gets new rows.
double subsets_per_newcomer(const Code& code) {
  double subsets = 0;
  for (const int size : binding_sizes(code)) subsets += choose(code.n - 1, size - 1);
  return subsets;
}

Result<> check_shape(int n, int k, int d, int r) {
  if (n > limits::max_slots) {
    return fail(ErrorKind::invalid, "n={} is more than the {} slots of a group; use several groups",
                n, limits::max_slots);
  }
  if (k < 1 || r < 1) return fail(ErrorKind::invalid, "k and r must each be at least 1");
  if (d < k) {
    return fail(ErrorKind::invalid,
                "d={} is less than k={}, but repair needs at least k helpers; raise d or lower k",
                d, k);
  }
  if (n - r < d) {
    return fail(ErrorKind::invalid,
                "r={} failures of n={} leave fewer than d={} helpers; raise n to {} or lower d", r,
                n, d, d + r);
  }
  return {};
}

Result<std::map<std::string, int>> parse_parameters(std::string_view text) {
  static const std::vector<std::string> names = {"n", "k", "d", "r", "alpha", "beta"};
  std::map<std::string, int> values;
  for (const std::string& part : split(text, ',')) {
    const std::vector<std::string> sides = split(part, '=');
    const std::string name(trim_spaces(sides[0]));
    const auto value = sides.size() == 2 ? parse_number(trim_spaces(sides[1])) : std::nullopt;
    if (!value || *value > max_parameter || std::ranges::count(names, name) == 0 ||
        !values.emplace(name, *value).second) {
      return fail(ErrorKind::invalid,
                  "cannot parse '{}' in the code; write it like {}[,alpha=4,beta=1]", escape(part),
                  default_code);
    }
  }
  for (const char* name : {"n", "k", "d", "r"}) {
    if (values.contains(name)) continue;
    return fail(ErrorKind::invalid, "the code lacks {}; write it like {}", name, default_code);
  }
  return values;
}

}  // namespace

double choose(int n, int m) {
  double ways = 1;
  for (int i = 1; i <= m; ++i) ways = ways * (n - m + i) / i;
  return ways;
}

int Code::write_quorum() const { return std::max(k + 1, std::min(k + r, n - r)); }

Result<> check_point(std::string_view point) {
  if (point.empty() || point == "min-storage" || point == "min-bandwidth") return {};
  return fail(ErrorKind::invalid, "'{}' is not a point; use min-storage or min-bandwidth",
              escape(point));
}

Result<Code> parse_code(std::string_view text, std::string_view point) {
  std::map<std::string, int> values = TRY(parse_parameters(text));
  const int n = values["n"], k = values["k"], d = values["d"], r = values["r"];
  TRY(check_shape(n, k, d, r));
  if (values.contains("alpha") != values.contains("beta")) {
    return fail(ErrorKind::invalid, "give both alpha and beta in the code, or neither");
  }
  if (values.contains("alpha")) {
    if (point.empty()) return make_code(n, k, d, r, {values["alpha"], values["beta"]});
    return fail(ErrorKind::invalid,
                "--point chooses alpha and beta; give either --point or alpha and beta, not both");
  }
  TRY(check_point(point));
  return make_code(n, k, d, r,
                   point == "min-bandwidth" ? corners(k, d, r).back() : corners(k, d, r).front());
}

Result<Code> parse_practical_code(std::string_view text, std::string_view point) {
  const Code code = TRY(parse_code(text.empty() ? default_code : text, point));
  TRY(check_practical(code));
  return code;
}

Result<Code> make_code(int n, int k, int d, int r, Point point) {
  TRY(check_shape(n, k, d, r));
  if (point.beta < 1 || point.alpha < point.beta || point.alpha > max_parameter) {
    return fail(ErrorKind::invalid,
                "alpha={} and beta={} are out of range: a helper must send at least 1 packet "
                "(beta), and no more than it stores (alpha)",
                point.alpha, point.beta);
  }
  if (point.alpha > d * point.beta) {
    return fail(
        ErrorKind::invalid,
        "alpha={} is more than the {} packets that a newcomer receives; lower alpha or raise beta",
        point.alpha, d * point.beta);
  }
  Code code{n, k, d, r, static_cast<int>(point.alpha), static_cast<int>(point.beta)};
  if (subsets_per_newcomer(code) > max_subsets_in_small_field) code.width = 2;
  return code;
}

double planning_steps(const Code& code) {
  const double rows = code.rows();
  return subsets_per_newcomer(code) * rows * rows * rows;
}

Result<> check_practical(const Code& code) {
  if (code.capacity() > limits::max_stripe_packets) {
    return fail(ErrorKind::invalid,
                "{} has {} packets per stripe, and at most {} can be coded at a useful speed; "
                "lower k or d, or choose a smaller alpha",
                to_string(code), code.capacity(), limits::max_stripe_packets);
  }
  const double subsets = subsets_per_newcomer(code);
  if (subsets > max_subsets || planning_steps(code) > max_planning_steps) {
    return fail(ErrorKind::invalid,
                "{} is too wide: each repair would check {:.0f} sets of nodes, which takes more "
                "than a few seconds; lower n and use several groups",
                to_string(code), subsets);
  }
  return {};
}

std::string to_string(const Code& code) {
  return fmt::format("n={},k={},d={},r={},alpha={},beta={}", code.n, code.k, code.d, code.r,
                     code.alpha, code.beta);
}

std::vector<int> binding_sizes(const Code& code) {
  // Removing a slot lowers the rank by at most alpha, so the check at size m + 1 implies the check
  // at size m whenever f(m + 1) - alpha >= f(m).
  const std::vector<int64_t> f = code.profile();
  std::vector<int> sizes;
  for (int m = 1; m <= code.k; ++m) {
    if (m == code.k || f[m + 1] - code.alpha < f[m]) sizes.push_back(m);
  }
  return sizes;
}

std::optional<RepairCost> repair_cost(const Code& code, int newcomers, int available) {
  if (newcomers == code.r && available >= code.d) return RepairCost{code.d, code.beta};
  const std::vector<int64_t> f = code.profile();
  std::optional<RepairCost> cheapest;
  for (int helpers = code.k; helpers <= available; ++helpers) {
    for (int packets = 1; packets <= code.alpha; ++packets) {
      const RepairCost cost{helpers, packets};
      if ((!cheapest || cost.total() < cheapest->total()) &&
          shares_suffice(f, newcomers, Shares(helpers, packets))) {
        cheapest = cost;
      }
    }
  }
  return cheapest;
}

}  // namespace mendcast
