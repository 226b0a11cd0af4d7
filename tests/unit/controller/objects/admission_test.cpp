#include "controller/objects/admission.h"

#include <gtest/gtest.h>

namespace mendcast::controller {
namespace {

TEST(Reservation, FollowsTheRateAtWhichAPutIsSending) {
  EXPECT_EQ(bytes_to_reserve(1 * GiB, 0, 4s), 0);
  EXPECT_EQ(bytes_to_reserve(1 * GiB, 1 * MiB, limits::reservation_horizon), 2 * MiB);
  EXPECT_EQ(bytes_to_reserve(1 * GiB, 40 * MiB, 4s), 1 * GiB);
  EXPECT_EQ(bytes_to_reserve(UINT64_MAX, UINT64_MAX / 2, {}), UINT64_MAX);
}

}  // namespace
}  // namespace mendcast::controller
