find_package(benchmark REQUIRED)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

add_executable(bench_kernels kernels.cpp)
target_link_libraries(bench_kernels PRIVATE mendcast_planner mendcast_multicast benchmark::benchmark)

add_executable(bench_live ceph.cpp crowd.cpp devices.cpp encryption.cpp frugal.cpp gateway.cpp large_cluster.cpp links.cpp main.cpp radio.cpp standby.cpp store.cpp strategies.cpp wire.cpp)
target_link_libraries(bench_live PRIVATE mendcast_live mendcast_multicast mendcast_radio mendcast_report mendcast::client)
target_compile_options(bench_live PRIVATE -O0) # The code being measured is in the libraries.

