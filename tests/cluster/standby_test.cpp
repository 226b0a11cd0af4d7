// Tests of leader election and failover, with several controllers and real etcd members.
#include <algorithm>
#include <csignal>
#include <filesystem>
#include <future>
#include <thread>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/io/wait.h"
#include "mendcast/client.h"
#include "tests/support/gateway.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

// Returns the role that `status` gives for a controller, or "" if it does not list the controller.
std::string role_of(Cluster& cluster, const std::string& name) {
  const Json status = cluster.json({"status"});
  for (const Json& controller : status["controllers"]) {
    if (controller["address"] == cluster.address(name)) return controller["role"];
  }
  return "";
}

// Puts objects continuously through the client library, on a background thread. Every put must
// succeed. The destructor adds the stored objects to Cluster::objects.
class SteadyWriter {
 public:
  explicit SteadyWriter(Cluster& cluster)
      : cluster_(cluster),
        client_(must(Client::connect(cluster.controller_list(), cluster.files / "key"))),
        thread_([this](std::stop_token stop) { write(std::move(stop)); }) {}

  ~SteadyWriter() {
    thread_.request_stop();
    thread_.join();
    cluster_.objects.merge(stored_);
  }

  void await_puts(int more) const {
    const int wanted = puts_ + more;
    eventually("more puts succeed", [&] { return puts_ >= wanted; });
  }

 private:
  void write(std::stop_token stop) {
    for (; io::pause_for(stop, 20ms); ++puts_) {
      const std::string name = fmt::format("steady/{}", puts_ % 8);
      const std::string bytes = seeded_bytes(3000, puts_);
      std::string_view left = bytes;
      const auto put = client_.put(name, [&](std::span<std::byte> buffer) -> Result<size_t> {
        const size_t count = left.copy(reinterpret_cast<char*>(buffer.data()), buffer.size());
        left.remove_prefix(count);
        return count;
      });
      EXPECT_TRUE(succeeds(put));
      stored_[name] = bytes;
    }
  }

  Cluster& cluster_;
  Client client_;
  std::map<std::string, std::string> stored_;
  std::atomic<int> puts_ = 0;
  std::jthread thread_;
};

// Checks that no controller has logged the failure of any node other than those in `dead`.
void expect_failed_only(const Cluster& cluster, const Words& dead) {
  for (const std::string& name : cluster.controllers()) {
    for (const std::string& line : split(cluster.log(name), '\n')) {
      if (!line.ends_with(" has failed")) continue;
      EXPECT_THAT(dead, testing::Contains(*std::prev(split(line, ' ').end(), 3))) << line;
    }
  }
}

// Drops all packets that `others` send to the daemon `name`.
void cut_off(Cluster& cluster, const std::string& name, const Words& others) {
  Words hosts;
  for (const std::string& other : others) hosts.push_back(cluster.host(other));
  network::filter_input(name, fmt::format("ip saddr {{ {} }} drop", join(hosts, ",")));
}

// The parameter says how the leader is lost.
class Failover : public testing::TestWithParam<std::string> {
 protected:
  void lose(const std::string& leader) {
    if (GetParam() == "Killed") cluster.kill({leader});
    if (GetParam() == "Frozen") cluster.signal({leader}, SIGSTOP);
    if (GetParam() == "CutOff") network::filter_input(leader, "drop");
  }

  void bring_back(const std::string& leader) {
    if (GetParam() == "Killed") cluster.start({leader});
    cluster.signal({leader}, SIGCONT);
    network::filter_input(leader, "");
  }

  Cluster cluster{{.code = small_code,
                   .fail_after = "3s",
                   .flags = {"--repair-rate", "8Mbit"},
                   .bridged = true,
                   .controllers = 3,
                   .etcd_members = 3}};
};

TEST_P(Failover, PutsAndARoundContinueAndNoHealthyNodeIsMarkedFailed) {
  const std::string first = cluster.await_leader();
  for (int i = 0; i < 4; ++i) cluster.put(fmt::format("object{}", i), MiB);
  cluster.kill(nodes({1, 2}));
  eventually("a round is under way", [&] {
    const Json rounds = cluster.json({"rounds"});
    return !rounds.empty() && rounds[0]["payload_bytes"] > 0;
  });
  {
    const SteadyWriter writer(cluster);
    writer.await_puts(3);
    ASSERT_EQ(cluster.health(), "repairing");
    lose(first);
    writer.await_puts(5);
    EXPECT_EQ(role_of(cluster, first), "down");
    bring_back(first);
    EXPECT_NE(cluster.await_leader(), first);
    writer.await_puts(3);
  }
  cluster.await_health(1);
  const Json rounds = cluster.json({"rounds"});
  ASSERT_EQ(rounds.size(), 1);
  EXPECT_EQ(rounds[0]["outcome"], "done");
  expect_failed_only(cluster, nodes({1, 2}));
  cluster.expect_intact();
  cluster.expect_intact(from(nodes({3, 7, 8})));
}

INSTANTIATE_TEST_SUITE_P(Leader, Failover, testing::Values("Killed", "Frozen", "CutOff"),
                         [](const auto& loss) { return loss.param; });

TEST(Standby, PutsSurviveAPartitionedLeaderAndAFrozenEtcdMember) {
  Cluster cluster({.code = small_code,
                   .spares = 0,
                   .fail_after = "3s",
                   .bridged = true,
                   .controllers = 2,
                   .etcd_members = 3});
  {
    const SteadyWriter writer(cluster);
    for (const Words& lost : {cluster.etcd_members(), nodes({2, 3, 4, 5, 6})}) {
      const std::string leader = cluster.await_leader();
      cut_off(cluster, leader, lost);
      writer.await_puts(5);
      eventually("the other controller leads",
                 [&] { return role_of(cluster, leader) != "leader"; });
      network::filter_input(leader, "");
    }
    cluster.await_leader();
    cluster.signal({"etcd1"}, SIGSTOP);
    writer.await_puts(5);
  }
  cluster.await_health();
  expect_failed_only(cluster, {});
  cluster.expect_intact();
}

TEST(Standby, DeposedLeaderServesNoStaleReads) {
  Cluster cluster({.code = small_code, .spares = 0, .controllers = 2, .etcd_members = 1});
  const std::string first = cluster.await_leader();
  cluster.put("object", 100);
  Client client = must(Client::connect(cluster.address(first), cluster.files / "key"));
  EXPECT_EQ(must(client.stat("object")).size, 100);

  // The request waits on an open connection, so it is the first thing that the old leader sees when
  // it resumes.
  cluster.signal({first}, SIGSTOP);
  auto answer = std::async(std::launch::async, [&] { return client.stat("object"); });
  cluster.put("object", 200);
  cluster.signal({first}, SIGCONT);
  EXPECT_EQ(must(answer.get()).size, 200);
}

TEST(Standby, RetriedRemovalDoesNotDeleteALaterPut) {
  Cluster cluster({.code = small_code, .spares = 0, .controllers = 2, .etcd_members = 1});
  const std::string first = cluster.await_leader();
  cluster.put("object", 100);
  cluster.signal(nodes({1, 2, 3}), SIGSTOP);  // this delays the acknowledgement
  Job removal(cluster.command({"rm", "object"}));
  eventually("the removal is committed", [&] { return cluster.json({"ls"}).empty(); });
  removal.process().signal(SIGSTOP);
  cluster.kill({first});
  cluster.signal(nodes({1, 2, 3}), SIGCONT);
  cluster.await_health();
  cluster.put("object", 200);
  removal.process().signal(SIGCONT);
  EXPECT_EQ(removal.finish().status, 0);
  cluster.expect_intact();
}

TEST(Standby, RemovalIsNotRetriedOnARecoveredCatalog) {
  Cluster cluster({.code = small_code, .spares = 0, .controllers = 2, .etcd_members = 1});
  cluster.put("object", 100);
  cluster.signal(nodes({1, 2, 3}), SIGSTOP);  // this delays the acknowledgement
  Job removal(with_json_errors(cluster.command({"rm", "object"})));
  eventually("the removal is committed", [&] { return cluster.json({"ls"}).empty(); });
  removal.process().signal(SIGSTOP);
  cluster.kill(cluster.controllers());
  cluster.signal(nodes({1, 2, 3}), SIGCONT);
  cluster.start({"controller"}, {"--recover"});
  cluster.await_recovery();
  cluster.await_health();
  cluster.put("object", 200);
  removal.process().signal(SIGCONT);
  EXPECT_TRUE(fails_with(removal.finish(), ErrorKind::unavailable));
  cluster.expect_intact();
}

TEST(Standby, RetriedMetadataUpdateDoesNotChangeALaterPut) {
  Cluster cluster({.code = small_code, .spares = 0, .controllers = 2, .etcd_members = 1});
  const std::string first = cluster.await_leader();
  const Gateway gateway(cluster);
  gateway.call("/bucket", {"--request", "PUT"});
  cluster.put("bucket/key", 100);
  const auto has_metadata = [&] {
    return !cluster.json({"stat", "bucket/key"})["metadata"].empty();
  };
  cluster.signal(nodes({1, 2, 3}), SIGSTOP);  // this delays the acknowledgement
  Job update(gateway.request(
      "/bucket/key",
      {"--fail", "--request", "PUT", "--header", "x-amz-copy-source: bucket/key", "--header",
       "x-amz-metadata-directive: REPLACE", "--header", "x-amz-meta-a: b"}));
  eventually("the update is committed", has_metadata);
  gateway.process().signal(SIGSTOP);
  cluster.kill({first});
  cluster.signal(nodes({1, 2, 3}), SIGCONT);
  cluster.await_health();
  cluster.put("bucket/key", 200);
  gateway.process().signal(SIGCONT);
  EXPECT_EQ(update.finish().status, 0);
  EXPECT_FALSE(has_metadata());
}

TEST(Standby, LeaderStepsDownWhenItsDiskHangs) {
  Cluster cluster({.code = small_code,
                   .by_hand = true,
                   .controllers = 2,
                   .etcd_members = 1,
                   .faulty_disks = true});
  cluster.start({"etcd1", "controller"});
  cluster.add(6);
  cluster.await_health();
  cluster.start({"controller2"});
  cluster.await_log("controller2", "fetched");
  cluster.break_disks({"controller"}, "hung");
  cluster.put("object", 100);
  cluster.restore_disks({"controller"});
  EXPECT_EQ(cluster.await_leader(), "controller2");
}

TEST(Standby, StandbyWithWrongFlagsExitsWithoutDisturbingTheLeader) {
  Cluster cluster({.code = small_code, .spares = 0, .controllers = 2, .etcd_members = 1});
  cluster.put("object", 100);
  cluster.kill({"controller2"});
  cluster.await_health();
  const auto start_with = [&](const std::string& flag, const std::string& value) {
    std::filesystem::remove_all(cluster.data("controller2"));
    Words command = cluster.command_for("controller2");
    *std::next(std::ranges::find(command, flag)) = value;
    return run(with_json_errors(command + Words{"--recover"}));
  };
  output_of({"mendcast", "keygen", cluster.files / "other.key"});
  EXPECT_TRUE(fails_with(start_with("--key-file", cluster.files / "other.key"), ErrorKind::conflict,
                         {"--key-file"}));
  const Outcome wrong_code = start_with("--code", "n=4,k=2,d=2,r=2");
  EXPECT_TRUE(fails_with(wrong_code, ErrorKind::conflict, {"--code"}));
  // It also warns that it ignores --recover, because the other controller leads.
  EXPECT_THAT(wrong_code.err, Mentions({"--recover", cluster.address("controller")}));
  EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("no longer leads")));
  cluster.expect_intact();
}

TEST(Standby, ClusterMigratesToEtcdAndBackWithItsData) {
  Cluster cluster({.code = small_code, .by_hand = true, .controllers = 3, .etcd_members = 1});
  cluster.on_etcd = false;
  cluster.start({"controller"});
  cluster.add(6);
  cluster.await_health();
  cluster.put("alone", 100000);

  // The controllers without a catalog start first, and one of them is elected.
  cluster.kill({"controller"});
  cluster.on_etcd = true;
  cluster.start({"etcd1", "controller2", "controller3"});
  cluster.await_leader();
  EXPECT_NE(cluster.attempt({"put", "/dev/null", "early"}).status, 0);
  cluster.start({"controller"});
  cluster.await_health();
  cluster.put("elected", 100000);
  for (const char* name : {"controller2", "controller3"}) cluster.await_log(name, "fetched");
  cluster.kill({"controller"});
  cluster.remove("alone");

  const std::string last = cluster.await_leader();
  cluster.kill({"etcd1", "controller2", "controller3"});
  cluster.on_etcd = false;
  cluster.start({last});
  cluster.await_health();
  cluster.put("alone again", 100000);
  cluster.expect_intact();

  // The other controller is restarted by mistake, and is elected with its stale catalog.
  const std::string stale = last == "controller2" ? "controller3" : "controller2";
  const size_t log_offset = cluster.log(stale).size();
  cluster.on_etcd = true;
  cluster.start({"etcd1", stale});
  eventually("the stale controller leads", [&] {
    return cluster.log(stale).find("this controller leads", log_offset) != std::string::npos;
  });
  for (int i = 0; i < 5; ++i) cluster.expect_intact();
}

TEST(Standby, LostQuorumIsReportedAndDataSurvivesLosingEtcdOrEveryController) {
  Cluster cluster({.code = small_code, .spares = 0, .controllers = 2, .etcd_members = 3});
  const Gateway gateway(cluster);
  cluster.put("first", 100000);
  cluster.kill({"etcd1", "etcd2"});
  Job s3(gateway.request("/bucket", {"--request", "PUT", "--include"}));
  EXPECT_TRUE(
      fails_with(cluster.attempt({"rm", "first"}), ErrorKind::unavailable, {"etcd", "quorum"}));
  EXPECT_THAT(s3.finish().out, testing::AllOf(HasSubstr(" 503 "), Mentions({"etcd", "quorum"})));
  cluster.objects.erase("first");  // the removal may still take effect

  const auto replace = [&](const Words& names) {
    cluster.kill(names);
    for (const std::string& name : names) std::filesystem::remove_all(cluster.data(name));
  };
  replace(cluster.etcd_members());
  cluster.start(cluster.etcd_members());
  cluster.await_health();
  cluster.put("first", 1000);
  cluster.put("second", 1000);
  cluster.expect_intact();

  replace(cluster.controllers());
  cluster.start({"controller"});
  cluster.await_log("controller", "--recover");
  cluster.start({"controller2"}, {"--recover"});
  cluster.await_health();
  cluster.expect_intact();

  replace(cluster.controllers() + cluster.etcd_members());
  cluster.start(cluster.etcd_members() + Words{"controller"});
  cluster.start({"controller2"}, {"--recover"});
  cluster.await_health();
  cluster.put("third", 1000);
  cluster.expect_intact();
}

TEST(Standby, LogIsEncryptedAndTrimmedAndALateControllerGetsASnapshot) {
  Cluster cluster({.code = "n=4,k=2,d=2,r=2", .spares = 0, .controllers = 3, .etcd_members = 1});
  cluster.await_leader();
  cluster.kill({"controller3"});
  const std::string first = cluster.await_leader();
  const std::string secret(900, 's');
  for (int i = 0; i < 1000; ++i) spit(cluster.files / fmt::format("tree/{}", i), "");
  for (int i = 0; i < 5; ++i) cluster({"put", "-r", cluster.files / "tree", secret});

  const auto ask_etcd = [&](const Json& request) {
    return Json::parse(output_of(
        curl({"--data", request.dump(), "http://" + cluster.address("etcd1") + "/v3/kv/range"})));
  };
  const Json whole_log = {{"key", to_base64("/mendcast/log/")},
                          {"range_end", to_base64("/mendcast/log0")}};
  eventually("the log is trimmed", [&] {
    const Json parts = ask_etcd(whole_log)["kvs"];
    const std::string oldest = from_base64(parts[0]["key"]).value_or("");
    return std::stoull(split(oldest, '/')[3], nullptr, 16) > 0 &&
           parts.dump().size() * 3 / 4 < 2 * limits::min_log_bytes;
  });
  EXPECT_THAT(ask_etcd({{"key", to_base64("/")}, {"revision", "2"}}).dump(),
              HasSubstr("compacted"));
  EXPECT_EQ(run({"grep", "-rq", secret.substr(0, 20), cluster.data("etcd1")}).status, 1);

  const size_t log_offset = cluster.log("controller3").size();
  cluster.start({"controller3"});
  eventually("controller3 has fetched a snapshot", [&] {
    return cluster.log("controller3").find("fetched", log_offset) != std::string::npos;
  });
  cluster.kill({"controller", "controller2"});
  EXPECT_EQ(cluster.await_leader(), "controller3");
  EXPECT_EQ(cluster.json({"ls"}).size(), 1000);
  cluster({"forget", cluster.address(first)});
  EXPECT_EQ(cluster.json({"status"})["controllers"].size(), 2);
}

TEST(Standby, ControllerRefusesAnotherClustersLog) {
  Cluster cluster({.code = small_code, .by_hand = true, .controllers = 2, .etcd_members = 1});
  output_of({"tar", "-xzf", std::string(SOURCE_DIRECTORY) + "/tests/fixtures/format-1.tar.gz", "-C",
             cluster.files.path(), "--transform", "s,data/controller,other,", "data/controller"});
  cluster.start({"etcd1", "controller"});
  cluster.add(6);
  cluster.await_health();
  EXPECT_TRUE(fails_with(
      run(with_json_errors({"mendcast-controller", "--listen", cluster.address("controller2"),
                            "--data", cluster.files / "other", "--key-file", cluster.files / "key",
                            "--etcd", "http://" + cluster.address("etcd1")})),
      ErrorKind::conflict, {"--etcd-prefix", "--data"}));
}

TEST(Standby, ControllerConnectsToEtcdWithTlsAndAClientCertificate) {
  Cluster cluster({.code = small_code, .by_hand = true, .etcd_members = 1});
  const auto file = [&](const std::string& name) { return cluster.files / name; };
  for (const std::string name : {"etcd", "client"}) {
    output_of({"openssl", "req", "-x509", "-newkey", "rsa:2048", "-noenc", "-subj", "/CN=" + name,
               "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", file(name + ".key"), "-out",
               file(name + ".pem")});
  }
  spit(file("trusted.pem"), slurp(file("etcd.pem")) + slurp(file("client.pem")));
  const std::string url = "https://" + cluster.address("etcd1");
  cluster.start({"etcd1"}, {"--listen-client-urls=" + url, "--advertise-client-urls=" + url,
                            "--cert-file=" + file("etcd.pem"), "--key-file=" + file("etcd.key"),
                            "--client-cert-auth", "--trusted-ca-file=" + file("trusted.pem")});
  cluster.await_log("etcd1", "serving client requests");

  cluster.on_etcd = false;
  const Words trust = {"--etcd", url, "--etcd-ca", file("etcd.pem")};
  for (const auto& [flags, tls_error] :
       {std::pair{Words{"--etcd", url}, "self-signed certificate"}, {trust, "bad certificate"}}) {
    cluster.start({"controller"}, flags);
    cluster.await_log("controller", tls_error);
    cluster.kill({"controller"});
  }
  cluster.start({"controller"},
                trust + Words{"--etcd-cert", file("client.pem"), "--etcd-key", file("client.key")});
  cluster.add(6);
  cluster.await_health();
  cluster.put("object", 1000);
  cluster.expect_intact();
}

}  // namespace
}  // namespace mendcast
