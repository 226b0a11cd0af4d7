#include "controller/members/membership.h"

#include "tests/support/scratch.h"

namespace mendcast::controller {
namespace {

class Members : public testing::Test {
 protected:
  // Simulated time passes, in which "a" is heard or is not.
  void pass(Duration time, bool a_beats) {
    for (; time > Duration(); time -= 100ms) {
      membership.tick(100ms);
      if (a_beats) membership.hear("a", a, {});
    }
  }
  Liveness of_b() const { return membership.view()["b"].liveness; }

  Membership membership{60s};
  const uint64_t a = membership.join("a", 1, {});
  const uint64_t b = membership.join("b", 2, {});
};

TEST_F(Members, SilenceMakesANodeDownAndThenFailed) {
  pass(59s, true);
  EXPECT_EQ(of_b(), Liveness::down);
  pass(2s, true);
  EXPECT_EQ(of_b(), Liveness::failed);
  membership.hear("b", b, {});
  EXPECT_EQ(of_b(), Liveness::up);
}

TEST_F(Members, ASickNodeFailsThoughItIsHeardAndKeepsRejoining) {
  pb::Heartbeat unhealthy;
  unhealthy.set_problem("its disk hangs");
  for (int second = 0; second < 61; ++second) {
    EXPECT_FALSE(membership.view()["b"].has_failed() && second < 60);
    membership.join("b", 2, unhealthy);
    pass(1s, true);
  }
  EXPECT_TRUE(membership.view()["b"].has_failed());
  EXPECT_TRUE(membership.view().can_help("b"));
  membership.join("b", 2, {});
  pass(1s, true);
  EXPECT_FALSE(membership.view()["b"].has_failed());
}

TEST_F(Members, IfMostCannotBeReachedTheFaultIsNoNodesOwn) {
  const auto pass_unreached = [&](const std::vector<Id>& nodes) {
    for (int second = 0; second < 10; ++second) {
      membership.hear("b", b, {});
      for (const Id& node : nodes) membership.note_reach(node, Reach::Fault::udp, "");
      pass(1s, true);
    }
  };
  pass_unreached({"a", "b"});
  EXPECT_EQ(membership.view().count_healthy({"a", "b"}), 2);
  membership.note_reach("a", Reach::Fault::none, "");
  pass_unreached({"b"});
  EXPECT_FALSE(membership.view().can_help("b"));
  EXPECT_TRUE(membership.view().is_readable("b"));
}

TEST_F(Members, AClosedConnectionIsDownAtOnceUnlessItWasReplaced) {
  const uint64_t newer = membership.join("b", 2, {});
  membership.leave("b", b);
  EXPECT_EQ(of_b(), Liveness::up);
  membership.leave("b", newer);
  EXPECT_EQ(of_b(), Liveness::down);
}

TEST_F(Members, APauseOfTheControllerCountsAgainstNobody) {
  membership.tick(1h);
  EXPECT_EQ(of_b(), Liveness::up);
}

TEST_F(Members, WhileNobodyIsHeardNobodyFails) {
  pass(10min, false);
  pass(50s, true);
  EXPECT_EQ(of_b(), Liveness::down);
}

}  // namespace
}  // namespace mendcast::controller
