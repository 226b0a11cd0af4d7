// Benchmarks that run on live clusters. Each prints its measurements, and throws if the data that
// it reads back is wrong.
#pragma once

#include "tests/support/cluster.h"

namespace mendcast::bench {

/// The seconds taken to put, get and repair one set of objects.
struct BulkTimes {
  double put;
  double get;
  double repair;
  double cold_repair;    ///< Repair with an empty page cache.
  double shared_repair;  ///< Repair inside `on_a_shared_medium`.
};
inline constexpr size_t bulk_object_bytes = 4 * MiB;
inline constexpr size_t bulk_objects = 256;

/// Runs the bulk workload on a temporary Ceph cluster.
BulkTimes time_ceph();

/// The benchmarks. main.cpp maps command-line names to them, and docs/performance.md has the
/// results.
void bulk();
void against_ceph();
void against_minio();
void crowd();
void small_objects();
void encryption();
void scale();
void many_nodes();
void many_objects();
void memory();
void get_during_round();
void slow_links();
void parallel_repair();
void repair_by_radio();
void frugality();
void churn();
void idle();
void put_strategies();
void multicast_alone();
void strategies();
void through_gateway();
void cost_of_etcd();
void failover();

/// Creates `objects` files of pseudo-random bytes, and returns the directory that contains them.
std::string make_tree(const Cluster& cluster, size_t objects, size_t object_bytes);
/// Runs a command that may take longer than the tests' usual timeout.
inline void run_long(const Words& command) { output_of(command, 30min); }
/// Runs `work`, and returns the elapsed seconds.
double seconds_for(const std::function<void()>& work);
/// Runs `timed_work` and returns its result. While it runs, all loopback traffic shares 200 Mbit/s,
/// with an MTU of 1500.
double on_a_shared_medium(const std::function<double()>& timed_work);
/// Prints one line of results.
void print_result(const std::string& what, double value, const std::string& unit);
inline double megabytes_per_second(double bytes, double seconds) { return bytes / 1e6 / seconds; }

}  // namespace mendcast::bench
