// One large object through the gateway, beside the same through the command.
#include "tests/support/gateway.h"

#include "bench/trials.h"

namespace mendcast::bench {

void through_gateway() {
  Cluster cluster;
  const Gateway gateway(cluster);
  const std::string file = cluster.files / "large", copy = cluster.files / "copy";
  spit(file, seeded_bytes(GiB, 1));
  output_of(gateway.request("/bucket", {"--fail", "--request", "PUT"}));
  const auto compare = [&](const std::string& what, const Words& own, const Words& through) {
    const double direct = seconds_for([&] { cluster(own); });
    unlink(copy.c_str());
    const double indirect = seconds_for([&] { output_of(through); });
    figure("mendcast " + what + " of 1 GiB", megabytes_a_second(GiB, direct), "MB/s");
    figure("the same by curl, through the gateway", megabytes_a_second(GiB, indirect),
           fmt::format("MB/s ({:.0f}%)", 100 * direct / indirect));
  };
  compare("put", {"put", file, "bucket/direct"},
          gateway.request("/bucket/large", {"--fail", "--upload-file", file}));
  compare("get", {"get", "bucket/direct", copy},
          gateway.request("/bucket/large", {"--fail", "--output", copy}));
  output_of({"cmp", file, copy});
  figure("peak memory, the gateway", static_cast<double>(peak_memory_of(gateway.process())) / MiB,
         "MiB");
}

}  // namespace mendcast::bench
