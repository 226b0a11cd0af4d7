#include "tests/support/network.h"

#include <nlohmann/json.hpp>
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include <sstream>

#include "common/base/file.h"

namespace mendcast::network {

std::string isolate() {
  const uid_t user = geteuid();
  const gid_t group = getegid();
  if (unshare(CLONE_NEWNET | CLONE_NEWNS | (user == 0 ? 0 : CLONE_NEWUSER)) != 0)
    return os_error("make", "namespaces").message;
  try {
    if (user != 0) {
      spit("/proc/self/setgroups", "deny");
      spit("/proc/self/uid_map", fmt::format("0 {} 1", user));
      spit("/proc/self/gid_map", fmt::format("0 {} 1", group));
    }
    if (mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0 ||
        mount("tmpfs", "/run", "tmpfs", 0, nullptr) != 0) {
      return os_error("mount", "/run").message;
    }
    const char* path = std::getenv("PATH");
    setenv("PATH",
           fmt::format("{}:{}:/usr/sbin:/sbin", BUILD_DIRECTORY "/bin",
                       path != nullptr ? path : "/usr/bin")
               .c_str(),
           1);
    shell("ip link set lo up");
  } catch (const std::runtime_error& error) {
    return error.what();
  }
  return "";
}

std::string add_host(const std::string& name, int number, bool is_ipv6) {
  std::string address = (is_ipv6 ? "fd77::" : "10.77.0.") + std::to_string(number + 10);
  shell(fmt::format(R"(
    if ! ip link show bridge0 >/dev/null 2>&1; then
      ip link add bridge0 type bridge mcast_snooping 0
      ip addr add 10.77.0.1/24 dev bridge0
      ip link set bridge0 up
    fi
    ip netns add {0}
    ip link add port{1} type veth peer name eth0 netns {0}
    ip link set port{1} master bridge0 up
    nsenter --net=/run/netns/{0} sh -ec '
      ip link set lo up; ip link set eth0 addrgenmode none; ip addr add {2}{3} dev eth0 {4}; ip link set eth0 up
      ethtool -K eth0 tx-udp-segmentation off tso off gso off')",
                    name, number, address, is_ipv6 ? "/64" : "/24 brd +", is_ipv6 ? "nodad" : ""));
  if (!is_ipv6) return address;
  shell("ip addr replace fd77::1/64 dev bridge0 nodad");
  return "[" + address + "]";
}

void remove_hosts() {
  run({"sh", "-c",
       "for port in $(grep -o 'port[0-9]*' /proc/net/dev); do ip link del $port; done; ip -all "
       "netns delete"});
}

Words on_host(const std::string& name) { return {"nsenter", "--net=/run/netns/" + name}; }

void filter_input(const std::string& name, const std::string& rules) {
  output_of(on_host(name) +
            Words{"nft", fmt::format("flush ruleset\ntable ip faults {{\nchain input {{\ntype "
                                     "filter hook input priority 0\n{}\n}}\n}}",
                                     rules)});
}

void throttle(int node, const std::string& rate) {
  shell(
      fmt::format("tc qdisc {1} dev port{0} root {2}; nsenter --net=/run/netns/node{0} tc qdisc "
                  "{1} dev eth0 root {2}",
                  node, rate.empty() ? "del" : "add",
                  rate.empty() ? "" : "tbf rate " + rate + " burst 16kb latency 100ms"));
}

ImpairedLink::ImpairedLink(int host_number, const std::string& options) {
  shell(fmt::format(R"(
    ip tuntap add near{0} mode tap
    ip tuntap add far{0} mode tap
    ip link add stub{0} type bridge mcast_snooping 0
    ip link set stub{0} up
    ip link set port{0} master stub{0}
    ip link set near{0} master stub{0} up
    ip link set far{0} master bridge0 up
    mkfifo {1}/console)",
                    host_number, files_.path()));
  // Both programs exit when their standard input closes, so give them a FIFO that stays open.
  const auto script = [&](const std::string& line) {
    return Words{"bash", "-c", fmt::format("exec {} <>{}/console", line, files_.path())};
  };
  hub_.emplace(script(
      fmt::format("vde_switch --hub --tap near{} --sock {}/hub", host_number, files_.path())));
  eventually("the hub listens", [&] { return exists(files_ / "hub/ctl"); });
  filter_.emplace(script(
      fmt::format("wirefilter -v {}/hub:tap://far{} {}", files_.path(), host_number, options)));
}

uint64_t bytes_sent() {
  std::istringstream table(slurp("/proc/self/net/dev"));
  uint64_t total = 0;
  for (std::string line; std::getline(table, line);) {
    std::string link;
    // What the bridge's end of a link has received is what the host's end has sent.
    uint64_t received = 0;
    if (std::istringstream(line) >> link >> received && link.starts_with("port")) total += received;
  }
  return total;
}

uint64_t bytes_on_loopback() {
  return nlohmann::json::parse(shell("ip -json -stats link show lo"))[0]["stats64"]["tx"]["bytes"];
}

uint64_t bytes_through_link(int node) {
  const auto counters = nlohmann::json::parse(
      shell(fmt::format("ip -json -stats link show port{}", node)))[0]["stats64"];
  return counters["rx"]["bytes"].get<uint64_t>() + counters["tx"]["bytes"].get<uint64_t>();
}

}  // namespace mendcast::network
