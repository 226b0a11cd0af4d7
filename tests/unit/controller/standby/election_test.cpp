#include "controller/standby/election.h"

#include "common/base/limits.h"
#include "tests/support/scratch.h"

namespace mendcast::controller {
namespace {

pb::Presence follows_log(uint64_t offset = 0) {
  pb::Presence presence;
  presence.set_follows_log(true);
  presence.set_offset(offset);
  return presence;
}

pb::Presence off_log(uint64_t sequence) {
  pb::Presence presence;
  presence.set_sequence(sequence);
  return presence;
}

// Returns a view of etcd in which the log ends at catalog sequence 100. The controllers get the
// leases 1, 2 and so on.
EtcdView view_of(const std::vector<pb::Presence>& controllers, uint64_t log_bytes = 0) {
  EtcdView view{.head = pb::LogHead()};
  view.head->set_sequence(100);
  view.head->mutable_position()->set_offset(log_bytes);
  for (const pb::Presence& one : controllers) view.live.emplace(view.live.size() + 1, one);
  return view;
}

std::vector<ElectionAction> moves_in(const EtcdView& view) {
  std::vector<ElectionAction> moves;
  moves.reserve(view.live.size());
  for (const auto& [lease, presence] : view.live)
    moves.push_back(next_election_action(view, lease, presence));
  return moves;
}

using enum ElectionAction;
using testing::ElementsAre;

TEST(Election, OnlyAControllerThatHasTheWholeLogTakesOver) {
  EXPECT_THAT(moves_in(view_of({follows_log(), off_log(0), follows_log()})),
              ElementsAre(take_over, stand_by, take_over));
  EXPECT_THAT(moves_in(view_of({off_log(0), off_log(99)})), ElementsAre(stuck, stuck));
  EXPECT_THAT(moves_in(view_of({off_log(100)})), ElementsAre(begin_log));
}

TEST(Election, NewestCatalogStartsANewLogIfTheOldOneIsLostOrBehind) {
  EtcdView view = view_of({follows_log(), off_log(102), off_log(101), off_log(102)});
  EXPECT_THAT(moves_in(view), ElementsAre(stand_by, stand_by, stand_by, begin_log));
  view = view_of({off_log(0), off_log(7), off_log(0)});
  view.head.reset();
  EXPECT_THAT(moves_in(view), ElementsAre(stand_by, begin_log, stand_by));
}

TEST(Election, LeaderSendsASnapshotToAnOlderCatalogAndStepsDownForANewerOne) {
  EtcdView view = view_of({follows_log(), off_log(100)});
  view.leader = "first:7400";
  EXPECT_THAT(moves_in(view), ElementsAre(stand_by, fetch_snapshot));
  EXPECT_FALSE(is_outranked(view));
  view.live[2] = off_log(101);
  EXPECT_THAT(moves_in(view), ElementsAre(stand_by, stand_by));
  EXPECT_TRUE(is_outranked(view));
}

TEST(Election, ControllerThatHoldsTheLeaderKeyWithoutLeadingResigns) {
  EtcdView view = view_of({follows_log(), follows_log()});
  view.leader = "second:7400";
  view.leader_lease = 2;
  EXPECT_THAT(moves_in(view), ElementsAre(stand_by, resign));
}

TEST(Election, LogRetainsWhatAStandbyLacksUpToALimit) {
  const uint64_t end = 1000 * MiB;
  const auto kept = [&](const std::vector<pb::Presence>& controllers) {
    return end - trim_offset(view_of(controllers, end), 1);
  };
  EXPECT_EQ(kept({follows_log(), follows_log(end)}), limits::min_log_bytes);
  EXPECT_EQ(kept({follows_log(), follows_log(end), follows_log(end - 20 * MiB)}), 20 * MiB);
  EXPECT_EQ(kept({follows_log(), follows_log(0)}), limits::max_log_bytes);
  EXPECT_EQ(kept({follows_log()}), limits::max_log_bytes);
}

}  // namespace
}  // namespace mendcast::controller
