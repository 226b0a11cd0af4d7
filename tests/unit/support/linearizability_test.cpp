// Tests of the linearizability check that the chaos test relies on.
#include "tests/support/linearizability.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <random>

namespace mendcast::linearizability {
namespace {

using enum Operation::Kind;
using enum Operation::Answer;

// Builds an operation that succeeds, and runs from the second `begun` to the second `ended`.
struct Step : Operation {
  Step(int from, int to, Kind what, const std::string& data = "", const std::string& tag = "")
      : Operation{what, success,         data,         tag.empty() ? data : tag,
                  {},   Time(from * 1s), Time(to * 1s)} {}

  Step& on(const std::string& current) {
    expected = current;
    return *this;
  }
  Step& answers(Answer reply) {
    answer = reply;
    return *this;
  }
  Step& stale() {
    may_be_stale = true;
    return *this;
  }
};

Step absent(int from, int to) { return Step(from, to, get).answers(not_found); }

// Checks `history`, which follows a put of "a" that ended at the second 1.
bool is_valid(std::vector<Operation> history) {
  history.push_back(Step(0, 1, put, "a"));
  return find_violation(history).empty();
}

TEST(Linearizability, GetMustSeeTheLastAcknowledgedChange) {
  EXPECT_TRUE(is_valid({Step(2, 3, put, "b"), Step(4, 5, get, "b")}));
  EXPECT_FALSE(is_valid({Step(2, 3, put, "b"), Step(4, 5, get, "a")}));
  EXPECT_FALSE(is_valid({absent(2, 3)}));
  EXPECT_FALSE(is_valid({Step(2, 3, remove), Step(4, 5, get, "a")}));
  EXPECT_FALSE(is_valid({Step(2, 3, get, "b"), Step(4, 5, put, "b")}));
}

TEST(Linearizability, ConcurrentChangesHaveOneOrderForAllReaders) {
  const Step b(2, 9, put, "b"), c(2, 9, put, "c");
  EXPECT_TRUE(is_valid({b, c, Step(3, 4, get, "c"), Step(5, 6, get, "b")}));
  EXPECT_FALSE(is_valid({b, Step(3, 4, get, "b"), Step(5, 6, get, "a")}));
  EXPECT_FALSE(is_valid({b, c, Step(3, 4, get, "c"), Step(5, 6, get, "b"), Step(7, 8, get, "c")}));
}

TEST(Linearizability, OnlyOneOfTwoRacingConditionsHolds) {
  const Step winner = Step(2, 5, put, "b").on("a");
  EXPECT_TRUE(is_valid({winner, Step(2, 5, put, "c").on("a").answers(condition_failed)}));
  EXPECT_FALSE(is_valid({winner, Step(2, 5, put, "c").on("a")}));
  EXPECT_FALSE(is_valid({winner, Step(2, 5, remove).on("a")}));
  EXPECT_FALSE(is_valid({Step(2, 3, put, "b").on("")}));
}

TEST(Linearizability, RefusalNeedsAReasonAndChangesNothing) {
  EXPECT_FALSE(is_valid({Step(2, 3, put, "b").on("a").answers(condition_failed)}));
  EXPECT_FALSE(is_valid({Step(2, 3, update, "", "x").answers(not_found)}));
  EXPECT_FALSE(
      is_valid({Step(2, 3, put, "b").on("").answers(condition_failed), Step(4, 5, get, "b")}));
}

TEST(Linearizability, UpdateChangesTheLabelOfOneVersion) {
  const Step relabel = Step(2, 9, update, "", "x").answers(unknown), b(5, 6, put, "b");
  EXPECT_TRUE(is_valid({relabel, Step(3, 4, get, "a", "x"), b, Step(7, 8, get, "b")}));
  EXPECT_TRUE(is_valid({relabel, b, Step(7, 8, get, "b", "x")}));
  EXPECT_FALSE(is_valid({relabel, Step(3, 4, get, "a", "x"), b, Step(7, 8, get, "b", "x")}));
  EXPECT_FALSE(is_valid({Step(2, 3, update, "", "x").on("a"), Step(4, 5, get, "a")}));
  EXPECT_FALSE(is_valid({b, Step(7, 8, update, "", "x").on("a")}));
}

TEST(Linearizability, FailedPutTakesEffectOnceAtAnyLaterTimeOrNever) {
  const Step failed = Step(4, 5, put, "b").answers(unknown), c(8, 9, put, "c");
  EXPECT_TRUE(is_valid({failed, Step(6, 7, get, "a")}));
  EXPECT_TRUE(is_valid({failed, c, Step(10, 11, get, "b")}));
  EXPECT_FALSE(is_valid({Step(2, 3, get, "b"), failed}));
  EXPECT_FALSE(is_valid({failed, Step(6, 7, get, "b"), Step(8, 9, get, "a")}));
  EXPECT_FALSE(is_valid({failed, Step(6, 7, get, "b"), c, Step(10, 11, get, "b")}));
}

TEST(Linearizability, FailedChangeThatNoGetSawExplainsOnlyOneAnswer) {
  const Step failed = Step(2, 3, remove).answers(unknown), b(6, 7, put, "b");
  EXPECT_TRUE(is_valid({failed, b, absent(8, 9)}));
  EXPECT_FALSE(is_valid({failed, absent(4, 5), b, absent(8, 9)}));
  EXPECT_TRUE(is_valid({failed, failed, absent(4, 5), b, absent(8, 9)}));
  EXPECT_FALSE(is_valid({Step(failed).on("a"), b, absent(8, 9)}));

  const Step hidden = Step(2, 3, put, "c").answers(unknown);
  const Step refused = Step(4, 5, remove).on("a").answers(condition_failed);
  EXPECT_TRUE(is_valid({hidden, refused}));
  EXPECT_FALSE(is_valid({hidden, refused, Step(6, 7, get, "a")}));
}

TEST(Linearizability, StaleGetMayBeOutdatedButNotInvented) {
  EXPECT_TRUE(is_valid({Step(2, 3, put, "b"), Step(4, 5, get, "a").stale(), absent(6, 7).stale()}));
  EXPECT_FALSE(is_valid({Step(2, 3, get, "z").stale()}));
}

TEST(Linearizability, StaleChangeMayMissTheCurrentVersionButMustLast) {
  const Step b(2, 3, put, "b"), get_b(6, 7, get, "b");
  EXPECT_TRUE(is_valid({b, Step(4, 5, put, "c").on("a").stale(), Step(6, 7, get, "c")}));
  EXPECT_FALSE(is_valid({b, Step(4, 5, put, "c").on("a").stale(), get_b}));
  EXPECT_TRUE(is_valid({b, Step(4, 5, remove).on("a").stale(), get_b}));
  EXPECT_FALSE(is_valid({b, Step(4, 5, remove).on("b").stale(), get_b}));
  EXPECT_TRUE(is_valid({b, Step(4, 5, update, "", "x").on("a").stale(), get_b}));
  EXPECT_FALSE(is_valid({b, Step(4, 5, update, "", "x").on("b").stale(), get_b}));
  EXPECT_FALSE(
      is_valid({b, Step(4, 5, update, "", "x").on("a").stale(), Step(6, 7, get, "a", "x")}));
}

// Returns a history of a correct store. About four operations overlap, and a third of them fail.
std::vector<Operation> simulated_history(int length) {
  std::mt19937 random(1);
  std::vector<Operation> history;
  std::string content, label, last_read;
  for (int now = 0; now < length; ++now) {
    const auto kind = static_cast<Operation::Kind>(random() % 4);
    const std::string name = std::to_string(now);
    Step step(now - static_cast<int>(random() % 4), now + static_cast<int>(random() % 4), kind,
              kind == put ? name : "", name);
    if (kind != get && kind != update && random() % 2 == 0) step.on(last_read);
    if (step.expected.value_or(content) != content) step.answer = condition_failed;
    if (content.empty() && (step.answer != success || kind == get || kind == update))
      step.answer = not_found;
    const bool fails = random() % 3 == 0;
    if (step.answer == success && (!fails || random() % 2 == 0)) {
      if (kind == get) std::tie(step.content, step.label, last_read) = {content, label, content};
      if (kind == put || kind == remove) content = step.content;
      if (kind != get) label = name;
    }
    history.push_back(fails ? step.answers(unknown) : step);
  }
  return history;
}

TEST(Linearizability, LongHistoryWithManyFailuresIsDecided) {
  std::vector<Operation> history = simulated_history(1000);
  EXPECT_EQ(find_violation(history), "");

  const auto is_read = [](const Operation& one) {
    return one.kind == get && one.answer == success;
  };
  const Operation first_read = *std::ranges::find_if(history, is_read);
  history.push_back(Step(3000, 3001, get, first_read.content, first_read.label));
  EXPECT_NE(find_violation(history), "");
}

}  // namespace
}  // namespace mendcast::linearizability
