#include "controller/moves/balance.h"

#include "tests/support/scratch.h"

namespace mendcast::controller {
namespace {

class Balance : public testing::Test {
 protected:
  Group& add_group(const std::string& code, uint64_t bytes, uint64_t space_of_each_node) {
    const auto id = static_cast<uint32_t>(state.groups.size() + 1);
    Group& group = state.groups[id] = {.id = id, .code = must(parse_code(code))};
    if (bytes > 0) group.placements["all"] = {.writes = 1000, .bytes = bytes};
    for (int slot = 0; slot < group.code.n; ++slot) {
      const Id node = fmt::format("{}-{}", id, slot);
      group.layout.add_slots()->set_node(node);
      members.edit()[node] = {.liveness = Liveness::up, .free_space = {space_of_each_node, 10000}};
    }
    return group;
  }

  State state;
  MembershipView members;
};

// Every disk holds 10 GiB. A node stores 1/4 of each object in the first group, and 1/8 in the
// second.
TEST_F(Balance, EvensOutDiskUsageRatherThanObjectBytes) {
  add_group("n=11,k=4,d=9,r=2", 24 * GiB, 4 * GiB);
  add_group("n=12,k=8,d=10,r=2", 0, 10 * GiB);
  const std::vector<Shift> shifts = shifts_for(state, members, 0.02);
  ASSERT_EQ(shifts.size(), 1);
  EXPECT_EQ(shifts[0].target, 2);
  EXPECT_NEAR(shifts[0].bytes, 16.0 * GiB, 1);
}

TEST_F(Balance, DrainNeedsFreeSpaceOnTheFullestNodeOfEachRemainingGroup) {
  add_group("n=11,k=4,d=9,r=2", 24 * GiB, 100 * GiB).record.set_draining(true);
  add_group("n=12,k=8,d=10,r=2", 0, 4 * GiB);
  EXPECT_TRUE(succeeds(check_space_to_drain(state, members)));
  members.edit()["2-5"].free_space.bytes = 2 * GiB;
  EXPECT_TRUE(fails_with(check_space_to_drain(state, members), ErrorKind::no_space,
                         {"15.9 GiB", "24.0 GiB"}));
  Group& third = add_group("n=6,k=3,d=4,r=2", 0, 3 * GiB);
  EXPECT_TRUE(succeeds(check_space_to_drain(state, members)));
  third.record.set_draining(true);
  EXPECT_TRUE(fails_with(check_space_to_drain(state, members), ErrorKind::no_space));
}

}  // namespace
}  // namespace mendcast::controller
