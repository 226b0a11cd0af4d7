// Benchmarks on live clusters. Each prints what it measures, and throws if data comes back wrong.
#pragma once

#include "tests/support/cluster.h"

namespace mendcast::bench {

/// Seconds to store, fetch and repair the same objects.
struct BulkTimes {
  double put;
  double get;
  double repair;
  double cold_repair;    ///< With nothing in the page cache.
  double shared_repair;  ///< On a shared medium.
};
inline constexpr size_t bulk_object_bytes = 4 * MiB;
inline constexpr size_t bulk_objects = 256;

BulkTimes time_ceph();

void bulk();
void against_ceph();
void against_minio();
void crowd();
void small_objects();
void scale();
void many_nodes();
void many_objects();
void memory();
void get_during_round();
void slow_links();
void put_strategies();
void multicast_alone();
void strategies();
void through_gateway();
void cost_of_etcd();
void failover();

/// Gives the folder of the files that it has made.
std::string make_tree(const Cluster& cluster, size_t objects, size_t object_bytes);
inline void run_long(const Words& command) { output_of(command, 30min); }
double seconds_for(const std::function<void()>& work);
/// Meanwhile all that any daemon sends on loopback shares 200 Mbit/s, with an MTU of 1500.
double on_a_shared_medium(const std::function<double()>& timed_work);
/// Prints one line of results.
void figure(const std::string& what, double value, const std::string& unit);
inline double megabytes_a_second(double bytes, double seconds) { return bytes / 1e6 / seconds; }

}  // namespace mendcast::bench
