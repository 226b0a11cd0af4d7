// Tests of what the programs assume about their host: threads, signals, names, ports and inodes.
#include <algorithm>
#include <csignal>
#include <filesystem>

#include "common/base/log_limiter.h"
#include "common/base/text.h"
#include "common/rpc/socket.h"
#include "tests/support/cluster.h"
#include "tests/support/gateway.h"
#include "tests/support/power.h"

namespace mendcast {
namespace {

const std::string four_node_code = "n=4,k=2,d=2,r=2";

class ThreadShortage : public testing::Test {
 protected:
  // Starts a cluster in which the named programs are subject to `allow_only`.
  void start_with_limits_on(const Words& names) {
    for (const std::string& name : names)
      cluster.wrappers[name] = with_fault("FAULT_THREADS=" + link);
    cluster.start({"controller"});
    cluster.add(4);
    cluster.await_health();
  }

  // Lets only these `threads` start. See faults.cpp.
  void allow_only(const std::string& threads) const {
    std::filesystem::create_symlink(threads, link + ".new");
    std::filesystem::rename(link + ".new", link);
  }
  void allow_all() const { std::filesystem::remove(link); }

  Cluster cluster{{.code = four_node_code, .by_hand = true}};
  const std::string link = cluster.files / "threads";
};

TEST_F(ThreadShortage, ControllerRefusesWorkAndCatchesUpAfterwards) {
  start_with_limits_on({"controller"});
  cluster.put("object", 100000);
  cluster.add(4);

  allow_only("connections");
  cluster({"scrub"});  // A scrub needs no thread of its own.
  cluster({"group", "add"});
  cluster.await_log_line("controller", {"group 2", "thread"});
  cluster.start({"node9"});
  cluster.await_state({"node9"}, "spare");  // A session needs no thread of its own.
  allow_only("none");
  EXPECT_NE(cluster.attempt({"status"}).status, 0);
  cluster.await_log_line("controller", {"connection", "thread"});

  allow_all();
  cluster.await_health();
  cluster.replace({"node5"});
  cluster({"scrub"});
  cluster.expect_intact();
}

TEST_F(ThreadShortage, NodeRejoinsAndFinishesItsRepairAfterwards) {
  start_with_limits_on({"node5"});
  cluster.put("object", 100000);
  cluster.add(1);

  allow_only("connections");
  cluster.kill({"controller"});
  cluster.start({"controller"});
  cluster.await_log_line("node5", {"thread", "trying again"});
  allow_all();
  cluster.await_state({"node5"}, "spare");
  cluster.await_health();

  allow_only("connections");
  cluster.kill({"node1"});
  cluster.await_state({"node1"}, "down");
  cluster.attempt({"repair", "--timeout", "0s"});
  cluster.await_log_line("controller", {"node5", "thread"});
  allow_all();
  cluster.await_health();
  cluster.expect_intact(from(nodes({2, 5})));
}

TEST_F(ThreadShortage, ClientsReadWithoutThreadsAndOtherWorkFailsWithARemedy) {
  start_with_limits_on({"gateway", "mendcast", "node5"});
  // An object of this size is normally hashed in the background.
  cluster.put("bucket/large", 9 * MiB);
  const Gateway gateway(cluster);
  gateway.call("/bucket");  // A gateway that answers has started a thread of its own.
  const auto readiness = [&] {
    return output_of(
        curl({"--output", "/dev/null", "--write-out", "%{http_code}", gateway.url() + "/_ready"}));
  };

  allow_only("none");
  EXPECT_TRUE(gateway.call("/bucket/large") == cluster.objects["bucket/large"]);
  EXPECT_TRUE(cluster({"get", "bucket/large", "-"}) == cluster.objects["bucket/large"]);
  EXPECT_EQ(readiness(), "200");
  for (const Words& command :
       {cluster.command({"put", cluster.files / "upload", "again"}), cluster.command_for("node5")})
    EXPECT_TRUE(fails_with(run(with_json_errors(command)), ErrorKind::unavailable, {"TasksMax"}));
}

TEST(Host, SighupStopsNeitherAControllerNorANode) {
  Cluster cluster({.code = four_node_code, .spares = 0});
  cluster.signal(cluster.running(), SIGHUP);
  cluster.put("object", 1000);
  cluster.await_health();
  EXPECT_EQ(cluster.running().size(), 5);
}

TEST(Host, RepeatedMessagesAreSuppressedAndCountedAtExit) {
  Cluster cluster({.by_hand = true});
  cluster.start({"controller"});
  cluster.await_status("the controller answers", [](const Json&) { return true; });
  output_of({"mendcast", "keygen", cluster.files / "other-key"});
  for (int i = 0; i < 20; ++i) {
    run({"mendcast", "--controller", cluster.controller_list(), "--key-file",
         cluster.files / "other-key", "status"});
  }
  cluster.signal({"controller"}, SIGTERM);
  cluster.await_log_line("controller", {"suppressed", "rejected"});
  EXPECT_EQ(
      std::ranges::count_if(split(cluster.log("controller"), '\n'),
                            [](const std::string& line) { return mentions(line, {"rejected"}); }),
      log::LogLimiter::max_repeats + 1);
}

TEST(Host, NewInodeNumbersAreNotTakenForASwappedDirectory) {
  Cluster cluster({.by_hand = true});
  cluster.wrappers["node1"] = with_fault("FAULT_NEW_INODES=1");
  cluster.start({"controller"});
  cluster.add(1);
  // A node stops probing once it believes that its directory was swapped.
  eventually("the node has probed its disk three times",
             [&] { return slurp(cluster.data("node1") + "/probe").at(0) >= 3; });
  EXPECT_EQ(cluster.node("node1")["problem"], "");
}

TEST(Host, OwnNameThatResolvesToLoopbackIsReported) {
  Cluster cluster({.by_hand = true});
  spit(cluster.files / "hosts", "127.0.0.1 localhost\n127.0.1.1 store1\n");
  const auto log_of = [&](const std::string& name, const std::string& listen) {
    Words command = cluster.command_for(name);
    *std::next(std::ranges::find(command, "--listen")) = listen;
    const Job daemon(Words{"unshare", "--mount", "sh", "-c",
                           R"(mount --bind "$0" /etc/hosts && exec "$@")",
                           cluster.files / "hosts"} +
                     command);
    eventually(name + " listens", [&] { return mentions(daemon.errors_so_far(), {"listens"}); });
    return daemon.errors_so_far();
  };
  EXPECT_THAT(log_of("controller", "store1:0"), Mentions({"store1", "127.0.1.1", "--listen"}));
  EXPECT_THAT(log_of("node1", "store1:0"), Mentions({"store1", "127.0.1.1", "--listen"}));
  EXPECT_THAT(log_of("node2", "localhost:0"), Not(HasSubstr("--listen")));
  EXPECT_THAT(log_of("node3", "127.0.0.1:0"), Not(HasSubstr("--listen")));
}

TEST(Host, NodeOnTheMulticastPortIsRepairedByMulticast) {
  Cluster cluster({.code = four_node_code, .spares = 1});
  cluster.put("object", MiB);
  // The node must also start while a neighbour is receiving multicast.
  const Fd neighbour = must(
      join_multicast(must(resolve("239.255.77.1:7402")), boost::asio::ip::address_v4::loopback()));
  Words command = cluster.command_for("node6");
  *std::next(std::ranges::find(command, "--listen")) = "0.0.0.0:7402";
  const Job node(command);
  cluster.await_state({"node6"}, "spare");

  cluster.replace(nodes({1, 2}));
  cluster.expect_intact(from(nodes({5, 6})));
  EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("unicast")));
  EXPECT_THAT(node.errors_so_far(), Not(HasSubstr("UDP")));
}

}  // namespace
}  // namespace mendcast
