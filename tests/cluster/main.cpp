// Runs the cluster tests in a private network namespace. If the namespace cannot be created, the
// tests are skipped with an explanation, except in CI, where they fail.
#include <iostream>

#include "tests/support/network.h"

int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  const std::string error = GTEST_FLAG_GET(list_tests) ? "" : mendcast::network::isolate();
  if (error.empty()) return RUN_ALL_TESTS();
  const bool in_ci = std::getenv("CI") != nullptr;
  std::cout << (in_ci ? "[  FAILED  ]" : "[  SKIPPED ]")
            << " this test needs root or user namespaces: " << error << "\n";
  return in_ci ? 1 : 0;
}
