// Compares the throughput of one large object through the S3 gateway and through the mendcast
// command.
#include "tests/support/gateway.h"

#include "bench/trials.h"

namespace mendcast::bench {

void through_gateway() {
  Cluster cluster;
  const Gateway gateway(cluster);
  const std::string file = cluster.files / "large", copy = cluster.files / "copy";
  spit(file, seeded_bytes(GiB, 1));
  output_of(gateway.request("/bucket", {"--fail", "--request", "PUT"}));
  const auto compare = [&](const std::string& what, const Words& arguments,
                           const Words& curl_command) {
    const double direct = seconds_for([&] { cluster(arguments); });
    unlink(copy.c_str());
    const double indirect = seconds_for([&] { output_of(curl_command); });
    print_result("mendcast " + what + " of 1 GiB", megabytes_per_second(GiB, direct), "MB/s");
    print_result(what + " of 1 GiB by curl, through the gateway",
                 megabytes_per_second(GiB, indirect),
                 fmt::format("MB/s ({:.0f}%)", 100 * direct / indirect));
  };
  compare("put", {"put", file, "bucket/direct"},
          gateway.request("/bucket/large", {"--fail", "--upload-file", file}));
  compare("get", {"get", "bucket/direct", copy},
          gateway.request("/bucket/large", {"--fail", "--output", copy}));
  output_of({"cmp", file, copy});
  print_result("peak memory, the gateway",
               static_cast<double>(peak_memory_of(gateway.process())) / MiB, "MiB");
}

}  // namespace mendcast::bench
