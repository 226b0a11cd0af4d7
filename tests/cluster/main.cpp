// Every cluster test runs in a private network. Where none can be made, the tests skip and say
// why; in CI they fail instead.
#include <iostream>

#include "tests/support/network.h"

int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  const std::string obstacle = GTEST_FLAG_GET(list_tests) ? "" : mendcast::network::isolate();
  if (obstacle.empty()) return RUN_ALL_TESTS();
  const bool in_ci = std::getenv("CI") != nullptr;
  std::cout << (in_ci ? "[  FAILED  ]" : "[  SKIPPED ]")
            << " this test needs root or user namespaces: " << obstacle << "\n";
  return in_ci ? 1 : 0;
}
