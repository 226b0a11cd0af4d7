// Measures what a data key costs large transfers, through the command and through the gateway.
#include <algorithm>

#include "bench/trials.h"
#include "tests/support/gateway.h"

namespace mendcast::bench {

// Runs with and without the key take turns, so that a change in the machine's speed affects both.
void encryption() {
  constexpr size_t object_bytes = 512 * MiB;
  constexpr size_t runs = 7;
  Cluster cluster;
  const std::array<Words, 2> keys = {Words(), cluster.data_key()};
  const std::array<Gateway, 2> gateways = {Gateway(cluster),
                                           Gateway(cluster, Gateway::Scheme::http, keys[1], 7491)};
  const std::string file = cluster.files / "object";
  spit(file, seeded_bytes(object_bytes, 1));

  std::map<std::string, std::array<std::vector<double>, 2>> times;
  for (size_t turn = 0; turn < 2 * runs; ++turn) {
    const size_t side = turn % 2;
    const auto measure = [&](const std::string& what, const Words& command) {
      times[what][side].push_back(seconds_for([&] { run_long(command); }));
    };
    measure("mendcast put", cluster.command(Words{"put", file, "bucket/object"} + keys[side]));
    measure("mendcast get",
            cluster.command(Words{"get", "bucket/object", "/dev/null"} + keys[side]));
    measure("S3 put", gateways[side].request("/bucket/object", {"--fail", "--upload-file", file}));
    measure("S3 get",
            gateways[side].request("/bucket/object", {"--fail", "--output", "/dev/null"}));
  }
  for (auto& [what, sides] : times) {
    for (std::vector<double>& seconds : sides) std::ranges::sort(seconds);
    const double plain = sides[0][runs / 2], encrypted = sides[1][runs / 2];
    print_result(what + ", plain", megabytes_per_second(object_bytes, plain), "MB/s");
    print_result(what + ", encrypted", megabytes_per_second(object_bytes, encrypted), "MB/s");
    print_result(what + ", speed lost", 100 * (1 - plain / encrypted), "%");
  }
}

}  // namespace mendcast::bench
