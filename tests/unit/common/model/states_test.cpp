#include "common/model/states.h"

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

// These names are in released JSON, metrics and catalogs.
TEST(States, EnumeratorsHaveTheReleasedNames) {
  EXPECT_STREQ(name_of(Health::repairing), "repairing");
  EXPECT_STREQ(name_of(NodeState::filling), "filling");
  EXPECT_STREQ(name_of(ProblemKind::free_space), "room");
  EXPECT_STREQ(name_of(ControllerRole::standby), "standby");
  EXPECT_EQ(parse_state<RoundOutcome>("interrupted"), RoundOutcome::interrupted);
}

TEST(States, AHealthFromALaterReleaseIsNotTakenForHealthy) {
  pb::Status status;
  status.set_health("sleeping");
  EXPECT_EQ(health_of(status), Health::unknown);
}

}  // namespace
}  // namespace mendcast
