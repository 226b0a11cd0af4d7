#include "controller/members/membership.h"

#include "tests/support/scratch.h"

namespace mendcast::controller {
namespace {

class Members : public testing::Test {
 protected:
  // Advances simulated time. Node "a" sends heartbeats meanwhile if `a_is_alive` is true.
  void advance(Duration time, bool a_is_alive) {
    for (; time > Duration(); time -= 100ms) {
      membership.tick(100ms);
      if (a_is_alive) membership.on_heartbeat("a", a, {});
    }
  }
  Liveness liveness_of_b() const { return membership.view()["b"].liveness; }

  Membership membership{60s};
  const uint64_t a = membership.join("a", 1, {});
  const uint64_t b = membership.join("b", 2, {});
};

TEST_F(Members, SilenceMakesANodeDownAndThenFailed) {
  advance(59s, true);
  EXPECT_EQ(liveness_of_b(), Liveness::down);
  advance(2s, true);
  EXPECT_EQ(liveness_of_b(), Liveness::failed);
  membership.on_heartbeat("b", b, {});
  EXPECT_EQ(liveness_of_b(), Liveness::up);
}

TEST_F(Members, UnhealthyNodeFailsEvenIfItKeepsRejoining) {
  pb::Heartbeat unhealthy;
  unhealthy.set_problem("its disk hangs");
  for (int second = 0; second < 61; ++second) {
    EXPECT_FALSE(membership.view()["b"].has_failed() && second < 60);
    membership.join("b", 2, unhealthy);
    advance(1s, true);
  }
  EXPECT_TRUE(membership.view()["b"].has_failed());
  EXPECT_TRUE(membership.view().can_help("b"));
  membership.join("b", 2, {});
  advance(1s, true);
  EXPECT_FALSE(membership.view()["b"].has_failed());
}

TEST_F(Members, NoNodeIsBlamedWhenMostAreUnreachable) {
  const auto advance_with_unreachable = [&](const std::vector<Id>& nodes) {
    for (int second = 0; second < 10; ++second) {
      membership.on_heartbeat("b", b, {});
      for (const Id& node : nodes) membership.note_reachability(node, Reachability::Fault::udp, "");
      advance(1s, true);
    }
  };
  advance_with_unreachable({"a", "b"});
  EXPECT_EQ(membership.view().count_healthy({"a", "b"}), 2);
  membership.note_reachability("a", Reachability::Fault::none, "");
  advance_with_unreachable({"b"});
  EXPECT_FALSE(membership.view().can_help("b"));
  EXPECT_TRUE(membership.view().is_readable("b"));
}

TEST_F(Members, ClosedConnectionMarksANodeDownUnlessItHasReconnected) {
  const uint64_t newer = membership.join("b", 2, {});
  membership.leave("b", b);
  EXPECT_EQ(liveness_of_b(), Liveness::up);
  membership.leave("b", newer);
  EXPECT_EQ(liveness_of_b(), Liveness::down);
}

TEST_F(Members, LossyLinkDelaysDownButNotFailed) {
  for (int beat = 0; beat < 20; ++beat) membership.note_exchange("b", beat % 2 == 0, 300ms);
  advance(10s, true);
  EXPECT_EQ(liveness_of_b(), Liveness::up);
  advance(31s, true);
  EXPECT_EQ(liveness_of_b(), Liveness::down);
  advance(20s, true);
  EXPECT_EQ(liveness_of_b(), Liveness::failed);
}

TEST_F(Members, AllowanceEndsWhenTheLinkIsCleanAgain) {
  for (int beat = 0; beat < 60; ++beat) membership.note_exchange("b", beat < 20, 1ms);
  advance(5s, true);
  EXPECT_EQ(liveness_of_b(), Liveness::down);
}

TEST_F(Members, SpareIsClaimedByOneGroupAtATime) {
  EXPECT_TRUE(membership.claim_spares(1, {"a"}));
  EXPECT_FALSE(membership.claim_spares(2, {"a", "b"}));
  EXPECT_TRUE(membership.claim_spares(1, {"b"}));
  EXPECT_TRUE(membership.claim_spares(2, {"a"}));
}

TEST(IdleMembers, HeartbeatsAreRareUntilThereIsASignOfTrouble) {
  Membership membership(10min);
  const uint64_t a = membership.join("a", 1, {}), b = membership.join("b", 2, {});
  const auto beat = [&](const Id& node, uint64_t session) {
    return membership.on_heartbeat(node, session, {}, true);
  };
  for (Duration time{}; time < limits::alert_time; time += 100ms) {
    EXPECT_EQ(beat("a", a), Duration());
    beat("b", b);
    membership.tick(100ms);
  }
  EXPECT_EQ(membership.on_heartbeat("a", a, {}), Duration()) << "an older node cannot idle";
  for (int beats = 0; beats < 3; ++beats) {
    EXPECT_EQ(beat("a", a), 20s);
    EXPECT_EQ(beat("b", b), 20s);
    membership.tick(beats < 2 ? 20s : 1s);
    EXPECT_EQ(membership.view().count_up({"a", "b"}), 2);
  }
  membership.expect_heartbeat("b");
  membership.tick(5s);
  EXPECT_TRUE(membership.view().is_up("a"));
  EXPECT_FALSE(membership.view().is_up("b"));
  EXPECT_EQ(beat("a", a), Duration());
}

TEST_F(Members, MaintenanceExpires) {
  membership.set_maintenance("b", 10s);
  advance(9s, true);
  EXPECT_TRUE(membership.view()["b"].is_in_maintenance());
  advance(1s, true);
  EXPECT_FALSE(membership.view()["b"].is_in_maintenance());
}

TEST_F(Members, ControllerPauseDoesNotCountAsSilence) {
  membership.tick(1h);
  EXPECT_EQ(liveness_of_b(), Liveness::up);
}

TEST_F(Members, NoNodeFailsWhileAllAreSilent) {
  advance(10min, false);
  advance(50s, true);
  EXPECT_EQ(liveness_of_b(), Liveness::down);
}

}  // namespace
}  // namespace mendcast::controller
