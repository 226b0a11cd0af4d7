// Measures the bytes that clients put on the network, and how they fare on an emulated radio
// medium.
#include <random>

#include "bench/trials.h"
#include "common/base/units.h"
#include "tests/radio/emulator.h"
#include "tests/support/gateway.h"
#include "tests/support/network.h"

namespace mendcast::bench {
namespace {

// The counts include the HTTP requests and responses.
void measure_gateway_traffic() {
  Cluster cluster({.fail_after = "10m"});
  const Gateway gateway(cluster);
  shell("ip link set lo mtu 1500");
  cluster.put("bucket/object", 16 * MiB);
  const auto bytes_for = [](const std::function<void()>& work) {
    const uint64_t before = network::bytes_on_loopback();
    work();
    return static_cast<double>(network::bytes_on_loopback() - before);
  };
  constexpr size_t requests = 100;
  std::mt19937_64 random(1);
  const double ranges = bytes_for([&] {
    for (size_t i = 0; i < requests; ++i) {
      const size_t first = random() % (15 * MiB);
      EXPECT_TRUE(gateway.call("/bucket/object",
                               {"--range", fmt::format("{}-{}", first, first + 4 * KiB - 1)}) ==
                  cluster.objects["bucket/object"].substr(first, 4 * KiB));
    }
  });
  print_result("a range of 4 KiB", ranges / requests / 1000, "kB");
  spit(cluster.files / "small", seeded_bytes(1000, 1));
  const double puts = bytes_for([&] {
    gateway.call(fmt::format("/bucket/small[1-{}]", requests),
                 {"--upload-file", cluster.files / "small"});
  });
  print_result("a put of 1 kB, in a series", puts / requests / 1000, "kB");
  const double copy = bytes_for([&] {
    gateway.call("/bucket/copy",
                 {"--request", "PUT", "--header", "x-amz-copy-source: bucket/object"});
  });
  print_result("a copy of 16 MiB", copy / 1000, "kB");
  EXPECT_TRUE(gateway.call("/bucket/copy") == cluster.objects["bucket/object"]);
  shell("ip link set lo mtu 65536");
}

void measure_transfers(const std::string& name, const radio::Conditions& conditions) {
  constexpr int runs = 3;
  Cluster cluster({.fail_after = "10m", .bridged = true});
  radio::Emulator emulator(cluster, conditions, 1);
  const auto cost_of = [&](const std::function<void()>& work) {
    const auto carried = [&] {
      return emulator.with_medium([](radio::Medium& medium) { return medium.carried_bytes(); });
    };
    const uint64_t before = carried();
    for (int run = 0; run < runs; ++run) work();
    return static_cast<double>(carried() - before) / runs / MiB;
  };
  spit(cluster.files / "object", seeded_bytes(MiB, 1));
  fmt::print("  {}, objects of 1 MiB\n", name);
  print_result("  a put, with any backfill", cost_of([&] {
                 run_long(cluster.command({"put", cluster.files / "object"}));
                 run_long(cluster.command({"wait", "--timeout", "10m"}));
               }),
               "bytes on the medium for each byte");
  print_result("  a get", cost_of([&] {
                 EXPECT_TRUE(output_of(cluster.command({"get", "object", "-"}), 10min) ==
                             seeded_bytes(MiB, 1));
               }),
               "bytes on the medium for each byte");
}

void measure_lossy_puts() {
  constexpr int puts = 12;
  Cluster cluster({.fail_after = "10m", .bridged = true});
  const radio::Emulator emulator(cluster, {.delay = 50ms, .loss = 0.3}, 1);
  spit(cluster.files / "small", seeded_bytes(1000, 1));
  int failures = 0;
  const double seconds = seconds_for([&] {
    for (int i = 0; i < puts; ++i)
      failures += cluster.attempt({"put", cluster.files / "small"}).status == 0 ? 0 : 1;
  });
  print_result("puts of 1 kB at 50 ms and 30% loss", seconds / puts,
               fmt::format("s each; {} of {} failed", failures, puts));
}

}  // namespace

void frugality() {
  measure_gateway_traffic();
  measure_transfers("1 Mbit/s", {1e6});
  measure_transfers("1 Mbit/s, 150 ms, 20% lost",
                    {.bits_per_second = 1e6, .delay = 150ms, .loss = 0.2});
  measure_lossy_puts();
}

}  // namespace mendcast::bench
