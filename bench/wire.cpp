// Compares the throughput of Mendcast's reliable multicast with UFTP and udpcast.
#include <fcntl.h>
#include <sched.h>

#include <future>
#include <list>

#include "bench/trials.h"
#include "common/multicast/drive.h"
#include "tests/support/network.h"

namespace mendcast::bench {
namespace {

using namespace multicast;

constexpr size_t file_bytes = 256 * MiB;
constexpr StreamShape file_shape{file_bytes, default_datagram_bytes - overhead_bytes};
const Words listeners = {"first", "second"};

// A sender and two receivers on a bridge. The file and its copies are in memory, so that disk speed
// does not affect the result.
class Segment {
 public:
  Segment(int loss_percent, bool offloads) {
    for (const std::string& host : Words{"sender"} + listeners) {
      addresses_[host] = must(resolve(network::add_host(host, std::ssize(addresses_)) + ":7401"));
      must(make_directories(folder(host)));
      if (offloads)
        output_of(network::on_host(host) +
                  Words{"ethtool", "-K", "eth0", "tx-udp-segmentation", "on", "gso", "on"});
      if (host != "sender" && loss_percent > 0)
        network::filter_input(
            host, fmt::format("meta l4proto udp numgen random mod 100 < {} drop", loss_percent));
    }
    spit(file("sender"), seeded_bytes(file_bytes, 1));
  }
  ~Segment() { network::remove_hosts(); }

  static std::string folder(const std::string& host) { return "/run/" + host; }
  static std::string file(const std::string& host) { return folder(host) + "/file"; }

  // Times `send` and prints its speed. Returns the speed in MB/s, or std::nullopt if either copy is
  // wrong or missing.
  static std::optional<double> speed_of(const std::string& tool,
                                        const std::function<void()>& send) {
    const double speed = megabytes_per_second(file_bytes, seconds_for(send));
    bool whole = true;
    for (const std::string& host : listeners) {
      whole = run({"cmp", file("sender"), file(host)}).status == 0 && whole;
      unlink(file(host).c_str());
    }
    print_result(tool, speed, whole ? "MB/s" : "MB/s, but a copy is wrong or missing");
    return whole ? std::optional(speed) : std::nullopt;
  }

  void send_with_mendcast() {
    std::vector<std::future<void>> ends;
    ends.push_back(on("sender", [this](UdpSocket& socket) { send(socket); }));
    for (int i = 0; i < std::ssize(listeners); ++i)
      ends.push_back(on(listeners[i], [this, i](UdpSocket& socket) { receive(socket, i); }));
    for (std::future<void>& end : ends) end.get();
  }

 private:
  std::future<void> on(const std::string& host, std::function<void(UdpSocket&)> work) {
    return std::async(std::launch::async, [=, this] {
      setns(must(File::open("/run/netns/" + host, O_RDONLY)).fd(), CLONE_NEWNET);
      UdpSocket socket(must(open_udp(addresses_.at(host))));
      must(send_multicast_from(socket.fd(), addresses_.at(host).ip));
      work(socket);
    });
  }

  void send(UdpSocket& socket) {
    Driver driver(socket, nullptr, drops_);
    Sender& sender = driver.add_sender(channel_, file_shape, std::ssize(listeners), group_);
    const File source = must(File::open(file("sender"), O_RDONLY));
    Bytes block(file_shape.full_block_bytes());
    must(drive(driver, [&](io::WaitSet&) -> Result<std::optional<Time>> {
      driver.receive(Clock::now());
      while (sender.wants_data()) sender.write(ByteView(block).first(must(source.read(block))));
      const Time next = must(driver.transmit(Clock::now()));
      if (sender.finished() || Clock::now() > give_up_at_) return std::optional<Time>();
      return std::optional(sender.wants_data() ? Time() : next);
    }));
    sent_ = true;
  }

  void receive(UdpSocket& socket, int number) {
    UdpSocket group(must(join_multicast(group_, addresses_.at(listeners[number]).ip)));
    Driver driver(socket, &group, drops_);
    Receiver& receiver = driver.add_receiver(
        channel_, Receiver(file_shape, 24, group.capacity(default_datagram_bytes)), number,
        addresses_.at("sender"));
    const File copy = must(File::open(file(listeners[number]), O_WRONLY | O_CREAT));
    Bytes buffer(file_shape.full_block_bytes());
    uint64_t offset = 0;
    must(drive(driver, [&](io::WaitSet&) -> Result<std::optional<Time>> {
      const bool is_busy = driver.receive(Clock::now());
      while (offset < receiver.available()) {
        buffer.resize(file_shape.block_bytes(offset / file_shape.full_block_bytes()));
        must(copy.write(receiver.view(offset, buffer)));
        receiver.release(offset += buffer.size());
      }
      must(driver.transmit(Clock::now()));
      return sent_ ? std::nullopt : std::optional(is_busy ? Time() : Clock::now() + 10ms);
    }));
  }

  std::map<std::string, Address> addresses_;
  const Address group_ = must(resolve("239.255.77.1:7402"));
  const Channel channel_ = Channel::make();
  const Time give_up_at_ = Clock::now() + 5min;
  Drops drops_;
  std::atomic<bool> sent_ = false;
};

// Measures an external tool. `receiver` returns the command to run on a receiving host. Timing
// starts once both receivers are listening on `port`.
std::optional<double> speed_of_tool(const std::string& tool, const Words& sender,
                                    const std::function<Words(const std::string&)>& receiver,
                                    int port) {
  std::optional<double> speed;
  // Retry, because a tool may give up on a receiver when packets are lost.
  for (int tries = 0; tries < 3 && !speed; ++tries) {
    std::list<Job> receivers;
    for (const std::string& host : listeners) {
      receivers.emplace_back(network::on_host(host) + receiver(host));
      eventually(tool + " listens", [&] {
        return !output_of(network::on_host(host) +
                          Words{"ss", "-Hlun", fmt::format("sport = {}", port)})
                    .empty();
      });
    }
    speed = Segment::speed_of(tool, [&] { output_of(network::on_host("sender") + sender); });
  }
  return speed;
}

}  // namespace

void multicast_alone() {
  // The run with loss disables offloads, because the filter would otherwise drop forty datagrams at
  // a time.
  for (const auto& [loss_percent, offloads] : {std::pair{0, true}, {0, false}, {5, false}}) {
    fmt::print(" two receivers that each lose {}%, segmentation offload {}\n", loss_percent,
               offloads ? "on" : "off");
    Segment segment(loss_percent, offloads);
    const auto ours = Segment::speed_of("Mendcast, AES-GCM", [&] { segment.send_with_mendcast(); });
    if (!ours) throw std::runtime_error("Mendcast did not deliver the file");

    const auto uftp = speed_of_tool(
        "UFTP, AES-GCM, 800 Mbit/s requested",
        {"uftp", "-I", "eth0", "-R", "800000", "-b", "1400", "-r", "0.05", "-Y", "aes128-gcm", "-h",
         "sha256", Segment::file("sender")},
        [](const std::string& host) {
          return Words{"uftpd", "-d", "-I", "eth0", "-B", "4194304", "-D", Segment::folder(host)};
        },
        1044);
    const auto udpcast = speed_of_tool(
        "udpcast, not encrypted",
        {"udp-sender", "--interface", "eth0", "--nokbd", "--full-duplex", "--min-receivers", "2",
         "--rexmit-hello-interval", "100", "--retries-until-drop", "30", "--file",
         Segment::file("sender")},
        [](const std::string& host) {
          return Words{"udp-receiver", "--interface", "eth0",
                       "--nokbd",      "--file",      Segment::file(host)};
        },
        9000);
    if (const auto faster = std::max(uftp, udpcast))
      print_result("Mendcast relative to the faster of the two", *ours / *faster, "×");
  }
}

}  // namespace mendcast::bench
