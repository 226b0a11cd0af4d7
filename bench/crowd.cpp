// Benchmarks of many S3 clients and small objects, with the code n=12, k=8. Some are compared with
// MinIO, configured with the same numbers of data and parity shards.
#include <algorithm>
#include <list>

#include "bench/trials.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "tests/support/gateway.h"

namespace mendcast::bench {
namespace {

const std::string wide_code = "n=12,k=8,d=10,r=2";

// Returns the curl command line for a request, given its path and extra flags.
using Endpoint = std::function<Words(const std::string&, const Words&)>;

struct Load {
  size_t object_bytes;
  int objects;
  int clients;
};
constexpr std::array loads = {Load{4 * KiB, 300, 1}, Load{4 * KiB, 2000, 16},
                              Load{4 * MiB, 128, 8}};

Words at_once(int clients) {
  return {"--no-progress-meter", "--parallel", "--parallel-immediate", "--parallel-max",
          std::to_string(clients)};
}

void make_bucket(const Endpoint& store) {
  eventually("the store creates a bucket",
             [&] { return run(store("/load", {"--fail", "--request", "PUT"})).status == 0; });
}

// Runs each load, and returns its description and its requests per second.
std::vector<std::pair<std::string, double>> measure_loads(const Endpoint& store) {
  const Scratch files;
  std::vector<std::pair<std::string, double>> rates;
  for (const Load& load : loads) {
    spit(files / "body", seeded_bytes(load.object_bytes, 1));
    const std::string path =
        fmt::format("/load/{}-{}-[1-{}]", load.object_bytes, load.clients, load.objects);
    for (const bool puts : {true, false}) {
      const Words flags = Words{"--write-out", "%{stderr}%{http_code} %{size_download},"} +
                          at_once(load.clients) +
                          (puts ? Words{"--upload-file", files / "body"} : Words());
      std::string answers;
      const double seconds = seconds_for([&] {
        answers = run(Words{"sh", "-c", R"(exec "$@" >/dev/null)", "sh"} + store(path, flags)).err;
      });
      if (answers !=
          join(Words(load.objects, fmt::format("200 {},", puts ? 0 : load.object_bytes)), ""))
        throw std::runtime_error("a request failed: " + answers.substr(0, 200));
      rates.emplace_back(
          fmt::format("{} of {}, {}", puts ? "puts" : "gets", format_bytes(load.object_bytes),
                      counted(load.clients, "client")),
          load.objects / seconds);
    }
  }
  return rates;
}

auto measure_mendcast() {
  Cluster cluster({.code = wide_code});
  const Gateway gateway(cluster);
  const Endpoint store = std::bind_front(&Gateway::request, &gateway);
  make_bucket(store);
  return measure_loads(store);
}

auto measure_minio() {
  const Scratch files;
  const std::string host = "10.79.0.1";  // MinIO rejects 127.0.0.1 in a cluster.
  shell("ip addr add " + host + "/32 dev lo");
  Words drives;
  for (int port = 9001; port <= 9012; ++port)
    drives.push_back(fmt::format("http://{0}:{1}{2}/{1}", host, port, files.path()));
  std::list<Job> servers;
  for (int port = 9001; port <= 9012; ++port) {
    servers.emplace_back(Words{"env", "HOME=" + files.path(), "MINIO_ROOT_USER=bench",
                               "MINIO_ROOT_PASSWORD=benchmark", "MINIO_CI_CD=1", "MINIO_UPDATE=off",
                               "MINIO_BROWSER=off", "MINIO_STORAGE_CLASS_STANDARD=EC:4",
                               std::string(BUILD_DIRECTORY) + "/tools/minio/bin/minio", "server",
                               "--address", fmt::format("{}:{}", host, port)} +
                         drives);
  }
  const Endpoint store = [&](const std::string& path, const Words& flags) {
    return curl(Words{"--aws-sigv4", "aws:amz:us-east-1:s3", "--user", "bench:benchmark",
                      "--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD",
                      "http://" + host + ":9001" + path} +
                flags);
  };
  eventually("every server is ready", [&] {
    return run(curl({"--fail", "--fail-early",
                     "http://" + host + ":[9001-9012]/minio/health/cluster"}))
               .status == 0;
  });
  make_bucket(store);
  return measure_loads(store);
}

void space_of_small_objects() {
  const size_t objects = 20000;
  const Cluster cluster({.code = wide_code, .spares = 0});
  cluster({"put", "-r", make_tree(cluster, objects, 4 * KiB)});
  print_result(
      "disk used by 20,000 objects of 4 KiB, on all nodes",
      std::stod(shell("du -scB1 " + cluster.files / "data/node* | tail -1")) / (objects * 4 * KiB),
      "× their size");
}

// Measures the latency of small puts during 500 slow uploads. Each upload lasts long enough to fill
// several stripes.
void slow_uploads() {
  Cluster cluster({.code = wide_code, .spares = 0});
  const Gateway gateway(cluster);
  make_bucket(std::bind_front(&Gateway::request, &gateway));
  spit(cluster.files / "body", seeded_bytes(1200 * KiB, 1));
  std::list<Job> crowds;  // One curl process runs at most 300 transfers at once.
  for (const std::string name : {"a", "b"})
    crowds.emplace_back(gateway.request(
        "/load/" + name + "[1-250]",
        Words{"--fail", "--limit-rate", "20k", "--upload-file", cluster.files / "body"} +
            at_once(250)));
  std::vector<double> times;
  while (crowds.front().process().is_running() && !crowds.front().process().await_exit(500ms)) {
    times.push_back(std::stod(
        output_of(gateway.request("/load/small", {"--fail", "--request", "PUT", "--data", "x",
                                                  "--write-out", "%{time_total}"}))));
  }
  for (Job& crowd : crowds) {
    if (!crowd.finish().err.empty()) throw std::runtime_error(crowd.finish().err);
  }
  std::ranges::sort(times);
  print_result("a small put during 500 slow uploads, median", 1000 * times[times.size() / 2], "ms");
  print_result("a small put during 500 slow uploads, 90th percentile",
               1000 * times[times.size() * 9 / 10], "ms");
  print_result("peak memory, the gateway",
               static_cast<double>(peak_memory_of(gateway.process())) / MiB, "MiB");
}

}  // namespace

void against_minio() {
  const auto ours = measure_mendcast(), theirs = measure_minio();
  for (size_t i = 0; i < ours.size(); ++i) {
    print_result(ours[i].first, ours[i].second,
                 fmt::format("a second; MinIO {:.1f}; {:.2f} ×", theirs[i].second,
                             ours[i].second / theirs[i].second));
  }
}

void crowd() {
  space_of_small_objects();
  slow_uploads();
}

}  // namespace mendcast::bench
