#include "tests/radio/emulator.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>

#include "tests/support/network.h"

namespace mendcast::radio {
namespace {

constexpr size_t address_bytes = 6;
constexpr Duration longest_sleep = 20ms;

Fd open_port(int host) {
  Fd port(socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  const sockaddr_ll name{
      .sll_family = AF_PACKET,
      .sll_protocol = htons(ETH_P_ALL),
      .sll_ifindex = static_cast<int>(if_nametoindex(fmt::format("port{}", host).c_str()))};
  const int on = 1;
  const int buffer_bytes = 4 * MiB;
  setsockopt(port.get(), SOL_SOCKET, SO_RCVBUF, &buffer_bytes, sizeof buffer_bytes);
  if (setsockopt(port.get(), SOL_PACKET, PACKET_IGNORE_OUTGOING, &on, sizeof on) != 0 ||
      bind(port.get(), reinterpret_cast<const sockaddr*>(&name), sizeof name) != 0)
    throw std::runtime_error(os_error("capture", "a port of the bridge").message);
  return port;
}

}  // namespace

// A frame that leaves the kernel must have its checksums, so their offload is turned off.
Emulator::Emulator(Cluster& cluster, const Conditions& conditions, uint64_t seed)
    : medium_(conditions, seed) {
  std::string detach;
  for (const std::string& name : cluster.running()) {
    const int host = name == "controller" ? 0 : std::stoi(name.substr(4));
    output_of(network::on_host(name) + Words{"ethtool", "-K", "eth0", "tx", "off"});
    detach += fmt::format("ip link set port{} nomaster\n", host);
  }
  shell(detach);
  for (const std::string& name : cluster.running()) {
    const int host = name == "controller" ? 0 : std::stoi(name.substr(4));
    ports_[host] = open_port(host);
  }
  cluster.wrappers["mendcast"] = network::on_host("controller");
  thread_ = std::jthread(std::bind_front(&Emulator::carry, this));
}

Emulator::~Emulator() {
  thread_ = {};
  for (const auto& [host, port] : ports_)
    run({"ip", "link", "set", fmt::format("port{}", host), "master", "bridge0"});
}

void Emulator::carry(std::stop_token stop) {
  std::vector<pollfd> watched;
  watched.reserve(ports_.size());
  for (const auto& [host, port] : ports_) watched.push_back({port.get(), POLLIN, 0});
  Bytes buffer(ETH_FRAME_LEN);
  while (!stop.stop_requested()) {
    const Duration sleep = in_flight_.empty() ? longest_sleep
                                              : std::clamp(in_flight_.begin()->first - Clock::now(),
                                                           Duration(), longest_sleep);
    const timespec timeout{0, sleep / 1ns};
    ppoll(watched.data(), watched.size(), &timeout, nullptr);
    for (size_t i = 0; const auto& [host, port] : ports_) {
      const ssize_t size =
          watched[i++].revents != 0 ? recv(port.get(), buffer.data(), buffer.size(), 0) : 0;
      if (size >= ETH_HLEN) take_frame(host, Bytes(buffer.begin(), buffer.begin() + size));
    }
    for (; !in_flight_.empty() && in_flight_.begin()->first <= Clock::now();
         in_flight_.erase(in_flight_.begin())) {
      const auto& [to, frame] = in_flight_.begin()->second;
      send(ports_[to].get(), frame.data(), frame.size(), 0);
    }
  }
}

// Like a switch, the emulator learns each host's address from its frames. Broadcasts, such as ARP
// requests, are not counted as multicast.
void Emulator::take_frame(int from, Bytes frame) {
  const Bytes destination(frame.begin(), frame.begin() + address_bytes);
  hosts_by_address_[Bytes(frame.begin() + address_bytes, frame.begin() + 2 * address_bytes)] = from;
  const bool is_multicast = frame[0] == 1;
  const auto known = hosts_by_address_.find(destination);
  const std::lock_guard lock(mutex_);
  const std::optional<Time> sent = medium_.send(from, frame.size(), is_multicast, Clock::now());
  for (const auto& [to, port] : ports_) {
    if (!sent || to == from || (known != hosts_by_address_.end() && known->second != to)) continue;
    if (const std::optional<Time> arrives = medium_.arrival(from, to, is_multicast, *sent))
      in_flight_.emplace(*arrives, std::pair(to, frame));
  }
}

}  // namespace mendcast::radio
