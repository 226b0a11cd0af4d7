find_package(GTest REQUIRED)
include(GoogleTest)
# Tests spend most of their time in the libraries, so they are built unoptimised, which is much faster.
add_compile_options(-O0)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

mendcast_library(testing support/linearizability.cpp support/matchers.cpp support/scratch.cpp support/shell.cpp
  USES mendcast_base GTest::gmock)
target_compile_definitions(mendcast_testing PUBLIC
  SOURCE_DIRECTORY="${PROJECT_SOURCE_DIR}" BUILD_DIRECTORY="${PROJECT_BINARY_DIR}")

# A model of a radio medium, and a simulation of repair on it.
mendcast_library(medium radio/medium.cpp USES mendcast_base)
mendcast_library(radio radio/churn.cpp radio/simulated_controller.cpp radio/simulated_network.cpp
  radio/simulated_node.cpp radio/simulation.cpp radio/transfers.cpp
  USES mendcast_testing mendcast_medium mendcast_node mendcast_repair)
foreach(target mendcast_medium mendcast_radio)
  target_compile_options(${target} PRIVATE -O1)
endforeach()

# The folders under unit/ mirror those of the code under test.
file(GLOB_RECURSE unit_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(unit_tests ${unit_sources})
target_link_libraries(unit_tests PRIVATE mendcast_testing mendcast_client_core mendcast_node mendcast_moves
  mendcast_radio mendcast_standby mendcast_s3_protocol GTest::gtest_main)
set_source_files_properties(support/linearizability.cpp
  unit/common/planner/planner_test.cpp unit/controller/history/simulation.cpp
  unit/controller/history/simulated_clients.cpp unit/controller/history/simulated_daemons.cpp
  unit/controller/history/simulated_moves.cpp unit/controller/history/simulated_vault.cpp unit/controller/repair/durability_test.cpp
  unit/controller/placement/placement_test.cpp PROPERTIES COMPILE_OPTIONS -O2)
gtest_discover_tests(unit_tests PROPERTIES LABELS unit DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES)

# Tests preload this library into real daemons to inject disk, memory, thread and clock faults.
add_library(faults MODULE support/faults.cpp)
target_compile_options(faults PRIVATE -fno-sanitize=all)
target_link_options(faults PRIVATE -fno-sanitize=all)

mendcast_library(live support/browser.cpp support/cluster.cpp support/gateway.cpp support/network.cpp support/power.cpp
  support/relay.cpp radio/emulator.cpp
  USES mendcast_testing mendcast_medium mendcast_kv mendcast_rpc nlohmann_json::nlohmann_json)
target_compile_definitions(mendcast_live PRIVATE FAULTS_LIBRARY="$<TARGET_FILE:faults>")
add_dependencies(mendcast_live programs faults)

file(GLOB cluster_sources CONFIGURE_DEPENDS cluster/*.cpp)
add_executable(cluster_tests ${cluster_sources})
target_link_libraries(cluster_tests PRIVATE mendcast_live mendcast_objects mendcast_standby mendcast::client)

# These tests hold a round's traffic to within a few percent, so they run alone. On an overloaded
# machine, helpers seem slow, and the round spends more on probing them.
set(metered "Network/Strategies.*:Network.*Percent*:Network.SingleStrategy*:Network.DatagramsFit*:Network.JumboFrames*:Repair.TwoFailuresStartOneRound*")
gtest_discover_tests(cluster_tests TEST_FILTER "-${metered}"
  PROPERTIES LABELS cluster DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES)
gtest_discover_tests(cluster_tests TEST_FILTER "${metered}"
  PROPERTIES LABELS cluster RUN_SERIAL ON DISCOVERY_MODE PRE_TEST NO_PRETTY_VALUES)

add_executable(deploy_tests deploy/deploy_test.cpp)
target_link_libraries(deploy_tests PRIVATE mendcast_testing GTest::gtest_main nlohmann_json::nlohmann_json)

gtest_discover_tests(deploy_tests PROPERTIES LABELS deploy TIMEOUT 2400 RUN_SERIAL ON DISCOVERY_MODE PRE_TEST)

add_executable(upgrade_tests cluster/main.cpp upgrade/release.cpp upgrade/surface.cpp upgrade/upgrade_test.cpp)
target_link_libraries(upgrade_tests PRIVATE mendcast_live)
add_dependencies(upgrade_tests client)

gtest_discover_tests(upgrade_tests PROPERTIES LABELS deploy TIMEOUT 2400 RUN_SERIAL ON DISCOVERY_MODE PRE_TEST)

# The example is also built here, so that it gets the same warnings and lint checks as the rest.
add_executable(hello ${PROJECT_SOURCE_DIR}/examples/hello/hello.cpp)
target_link_libraries(hello PRIVATE mendcast::client)

# Every build compiles the fuzz targets. A build with libFuzzer also runs them.
add_library(fuzz_targets OBJECT fuzz/fuzz.cpp fuzz/http_responses.cpp fuzz/http_server.cpp)
target_link_libraries(fuzz_targets PUBLIC mendcast_node mendcast_s3_protocol)
if(MENDCAST_SANITIZE MATCHES fuzzer)
  add_executable(fuzz)
  target_link_libraries(fuzz PRIVATE fuzz_targets)
  target_link_options(fuzz PRIVATE -fsanitize=fuzzer)
  foreach(target settings words frame datagrams shard job s3 http)
    add_test(NAME Fuzz.${target} COMMAND fuzz -seed=1 -runs=200000 -max_total_time=10 -max_len=1024)
    set_tests_properties(Fuzz.${target} PROPERTIES LABELS fuzz ENVIRONMENT FUZZ_TARGET=${target})
  endforeach()
  # The server's threads free memory after an input has ended, so leaks are only checked at the exit.
  add_test(NAME Fuzz.http_server COMMAND fuzz -seed=1 -max_total_time=10 -max_len=1024 -len_control=0 -detect_leaks=0
    -dict=${CMAKE_CURRENT_SOURCE_DIR}/fuzz/http_server.dict)
  set_tests_properties(Fuzz.http_server PROPERTIES LABELS fuzz ENVIRONMENT FUZZ_TARGET=http_server)
endif()
