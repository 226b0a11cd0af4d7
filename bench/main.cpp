// Runs the live-cluster benchmarks that are named on the command line, in a private network
// namespace.
#include "bench/trials.h"
#include "common/base/units.h"
#include "tests/support/network.h"

namespace mendcast::bench {

double seconds_for(const std::function<void()>& work) {
  sync();  // Flush earlier writes, so that they do not slow down `work`.
  const Time began = Clock::now();
  work();
  return to_seconds(Clock::now() - began);
}

double on_a_shared_medium(const std::function<double()>& timed_work) {
  shell(
      "ip link set lo mtu 1500; tc qdisc add dev lo root tbf rate 200mbit burst 128kb latency "
      "30ms");
  const double seconds = timed_work();
  const Json counts = Json::parse(output_of({"tc", "-s", "-j", "qdisc", "show", "dev", "lo"}));
  print_result("carried by a shared medium of 200 Mbit/s", counts[0]["bytes"].get<double>() / GiB,
               "GiB");
  shell("tc qdisc del dev lo root; ip link set lo mtu 65536");
  return seconds;
}

void print_result(const std::string& what, double value, const std::string& unit) {
  fmt::print("  {:<58} {:>9.{}f} {}\n", what, value, value < 10 ? 2 : value < 100 ? 1 : 0, unit);
  std::fflush(stdout);
}

}  // namespace mendcast::bench

int main(int argc, char** argv) {
  using namespace mendcast;
  const std::map<std::string, void (*)()> trials = {{"bulk", bench::bulk},
                                                    {"ceph", bench::against_ceph},
                                                    {"minio", bench::against_minio},
                                                    {"crowd", bench::crowd},
                                                    {"small", bench::small_objects},
                                                    {"encryption", bench::encryption},
                                                    {"scale", bench::scale},
                                                    {"nodes", bench::many_nodes},
                                                    {"million", bench::many_objects},
                                                    {"memory", bench::memory},
                                                    {"busy", bench::get_during_round},
                                                    {"link", bench::slow_links},
                                                    {"disks", bench::parallel_repair},
                                                    {"radio", bench::repair_by_radio},
                                                    {"frugal", bench::frugality},
                                                    {"churn", bench::churn},
                                                    {"idle", bench::idle},
                                                    {"puts", bench::put_strategies},
                                                    {"multicast", bench::multicast_alone},
                                                    {"strategies", bench::strategies},
                                                    {"gateway", bench::through_gateway},
                                                    {"etcd", bench::cost_of_etcd},
                                                    {"failover", bench::failover}};
  try {
    const std::string isolation_error = network::isolate();
    if (!isolation_error.empty())
      throw std::runtime_error("this needs root or user namespaces: " + isolation_error);
    for (const std::string& name : Words(argv + 1, argv + argc)) {
      if (!trials.contains(name)) throw std::runtime_error("there is no benchmark called " + name);
      fmt::print("{}\n", name);
      trials.at(name)();
    }
  } catch (const std::runtime_error& error) {
    fmt::print(stderr, "{}\n", error.what());
    return 1;
  }
  return testing::UnitTest::GetInstance()->ad_hoc_test_result().Failed() ? 1 : 0;
}
