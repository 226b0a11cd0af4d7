// Benchmarks on live clusters. Each prints what it measures, and throws if data comes back wrong.
#pragma once

#include "tests/support/cluster.h"

namespace mendcast::bench {

/// Seconds to store, fetch and repair the same objects.
struct BulkTimes {
  double put;
  double get;
  double repair;
};
inline constexpr size_t bulk_object_bytes = 4 * MiB;
inline constexpr size_t bulk_objects = 256;

BulkTimes time_mendcast(size_t objects, size_t object_bytes);
BulkTimes time_ceph();

void bulk();
void against_ceph();
void small_objects();
void scale();
void memory();
void get_during_round();
void slow_link();
void multicast_alone();
void strategies();
void through_gateway();
void cost_of_etcd();
void failover();

/// Gives the folder of the files that it has made.
std::string make_tree(const Cluster& cluster, size_t objects, size_t object_bytes);
double seconds_for(const std::function<void()>& work);
/// Prints one line of results.
void figure(const std::string& what, double value, const std::string& unit);
inline double megabytes_a_second(double bytes, double seconds) { return bytes / 1e6 / seconds; }

}  // namespace mendcast::bench
