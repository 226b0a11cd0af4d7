// Tests of controllers against a real etcd that is full, slow, wants credentials, or loses answers.
#include <csignal>

#include "common/base/crypto.h"
#include "controller/standby/change_log.h"
#include "controller/standby/election.h"
#include "tests/support/cluster.h"
#include "tests/support/relay.h"

namespace mendcast {
namespace {

class Etcd : public testing::Test {
 protected:
  Etcd() { cluster.on_etcd = false; }

  std::string file(const std::string& name) const { return cluster.files / name; }

  // Starts etcd, or starts it again, and waits until it listens.
  void start_etcd(const Words& flags = {}) {
    const size_t offset = exists(file("etcd1.log")) ? cluster.log("etcd1").size() : 0;
    cluster.start({"etcd1"}, Words{"--listen-client-urls=" + url, "--advertise-client-urls=" + url,
                                   "--bcrypt-cost=4"} +
                                 flags);
    eventually("etcd serves", [&] {
      return cluster.log("etcd1").find("client requests on", offset) != std::string::npos ||
             cluster.log("etcd1").find("serving client traffic", offset) != std::string::npos;
    });
  }

  // Starts etcd with TLS. Its certificate allows the given uses.
  void start_secure_etcd(const std::string& uses = "serverAuth,clientAuth") {
    url = "https://" + cluster.address("etcd1");
    certify("ca", "/CN=ca", {});
    certify("server", "/CN=etcd", signed_by_ca() + Words{"-addext", "extendedKeyUsage=" + uses});
    certify("client", "/O=mendcast", signed_by_ca());
    curl_flags = {"--cacert",         file("ca.pem"), "--cert",
                  file("client.pem"), "--key",        file("client.key")};
    start_etcd({"--cert-file=" + file("server.pem"), "--key-file=" + file("server.key"),
                "--client-cert-auth", "--trusted-ca-file=" + file("ca.pem")});
  }

  Words signed_by_ca() const { return {"-CA", file("ca.pem"), "-CAkey", file("ca.key")}; }

  void certify(const std::string& name, const std::string& subject, const Words& flags) const {
    output_of(Words{"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-noenc", "-subj", subject, "-addext",
                    "subjectAltName=IP:127.0.0.1", "-keyout", file(name + ".key"), "-out",
                    file(name + ".pem")} +
              flags);
  }

  Json ask(const std::string& call, const Json& request = Json::object()) const {
    spit(file("request"), request.dump());
    return Json::parse(
        output_of(curl(curl_flags + Words{"--data", "@" + file("request"), url + "/v3/" + call})));
  }

  // The user "mendcast" may use only the keys under the default prefix.
  void turn_users_on() const {
    for (const char* name : {"root", "mendcast"}) {
      ask("auth/role/add", {{"name", name}});
      ask("auth/user/add", {{"name", name}, {"password", "se:cret"}});
      ask("auth/user/grant", {{"user", name}, {"role", name}});
    }
    ask("auth/role/grant", {{"name", "mendcast"},
                            {"perm",
                             {{"permType", "READWRITE"},
                              {"key", to_base64("/mendcast/")},
                              {"range_end", to_base64("/mendcast0")}}}});
    ASSERT_FALSE(ask("auth/enable").contains("error"));
  }

  void start_cluster(const Words& controller_flags) {
    cluster.start({"controller"}, controller_flags);
    cluster.add(4);
    cluster.await_health();
  }

  // Loads `paths` into `credentials`, and returns the settings for a client of `address`.
  etcd::Settings settings_for(const std::string& address, const etcd::CredentialPaths& paths = {}) {
    credentials = std::make_shared<etcd::CredentialFiles>(paths);
    must(credentials->load());
    return {.urls = {address}, .credentials = credentials};
  }

  etcd::CredentialPaths client_certificate() const {
    return {file("ca.pem"), file("client.pem"), file("client.key")};
  }

  Cluster cluster{{.code = "n=4,k=2,d=2,r=2", .by_hand = true, .etcd_members = 1}};
  std::string url = "http://" + cluster.address("etcd1");
  const std::string relay_url = "http://" + cluster.address("relay");
  Words curl_flags;
  std::shared_ptr<etcd::CredentialFiles> credentials;
};

const etcd::Operation get_some_key{etcd::Operation::Kind::get, "key"};

// Returns the text by which a request shows that it puts a key which begins with `start`. Base64
// encodes three bytes at a time, so any others at the end are left out.
std::string put_of(const std::string& start) {
  const std::string key = "/mendcast/" + start;
  return R"("request_put":{"key":")" + to_base64(key.substr(0, key.size() / 3 * 3));
}

// A log that the test writes as a leader would, and two stores for its leader and a standby.
struct TestLog {
  explicit TestLog(const etcd::Settings& settings) : client(settings) {
    pb::Position start;
    start.set_log(random_id());
    start.set_mark(random_id());
    pb::LogHead first = controller::head_for(start, {}, key);
    must(client.transact({}, {{.kind = etcd::Operation::Kind::put,
                               .key = controller::etcd_keys::head,
                               .value = first.SerializeAsString()}}));
    must(standby->commit(controller::with_position({}, start)));
    lease = must(controller::Lease::grant(client));
    leader.emplace(*local, settings, key, *lease, etcd::Condition{"absent"}, first);
  }

  pb::LogHead head() const {
    return controller::head_for(must(controller::load_position(*local)), {}, key);
  }

  const Scratch folder;
  const ClusterKey key{Keys{seeded_bytes(32, 1)}};
  const std::unique_ptr<kv::Store> local = must(kv::open_sqlite(folder / "leader"));
  const std::unique_ptr<kv::Store> standby = must(kv::open_sqlite(folder / "standby"));
  etcd::Client client;
  std::unique_ptr<controller::Lease> lease;
  std::optional<controller::LoggedStore> leader;
};

TEST_F(Etcd, ControllerLeadsAlthoughAnAnswerToEachKindOfCallIsLost) {
  start_etcd();
  Guarded<Words> to_lose;
  to_lose.set({"request_range", "lease/grant", "lease/keepalive", "lease/revoke", put_of("live/"),
               put_of("leader"), put_of("log/")});
  const Relay relay(cluster.address("relay"), cluster.address("etcd1"),
                    [&](const std::string& request, std::string&) {
                      return to_lose.with([&](Words& calls) {
                        return std::erase_if(calls, [&](const std::string& call) {
                                 return request.find(call) != std::string::npos;
                               }) == 0;
                      });
                    });
  // With two URLs, the client repeats each call at once, and the repeated claim to lead fails.
  start_cluster({"--etcd", relay_url + "," + relay_url});
  cluster.put("object", 1000);
  cluster.expect_intact();
  EXPECT_THAT(to_lose.copy(), Not(testing::Contains(put_of("leader"))));
}

TEST_F(Etcd, FullEtcdStopsChangesButNotReadsUntilItHasSpaceAgain) {
  start_etcd({"--quota-backend-bytes=2000000"});
  start_cluster({"--etcd", url});
  cluster.put("object", 1000);
  const Json filler = {{"key", to_base64("other")}, {"value", to_base64(seeded_bytes(300000, 1))}};
  eventually("etcd is full", [&] { return ask("kv/put", filler).contains("error"); });

  for (const Words& change : {Words{"put", "/dev/null", "refused"}, Words{"rm", "object"}})
    EXPECT_TRUE(fails_with(cluster.attempt(change), ErrorKind::no_space, {"etcdctl alarm disarm"}));
  cluster.expect_intact();
  const Json status = cluster.json({"status"});
  EXPECT_EQ(status["health"], "degraded");
  EXPECT_THAT(status["activity"].get<std::string>(), Mentions({"etcdctl alarm disarm"}));

  const Json erased = ask("kv/deleterange", {{"key", to_base64("other")}});
  ask("kv/compaction", {{"revision", erased["header"]["revision"]}, {"physical", true}});
  ask("maintenance/defragment");
  Json alarm = ask("maintenance/alarm")["alarms"][0];
  alarm["action"] = "DEACTIVATE";
  ask("maintenance/alarm", alarm);
  cluster.await_health();
  cluster.put("later", 1000);
  cluster.expect_intact();
}

TEST_F(Etcd, CommitSucceedsIfEtcdAppliesItAndAnswersThatItIsFull) {
  start_etcd();
  const std::string refusal = R"({"message":"etcdserver: mvcc: database space exceeded"})";
  const Relay relay(cluster.address("relay"), cluster.address("etcd1"),
                    [&](const std::string& request, std::string& piece) {
                      if (request.find(put_of("log/")) == std::string::npos) return true;
                      piece = fmt::format(
                          "HTTP/1.1 429 Full\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{}",
                          refusal.size(), refusal);
                      return true;
                    });
  TestLog log(settings_for(relay_url));
  EXPECT_TRUE(succeeds(log.leader->commit({{"first", "value"}})));
  // This entry is refused at its first part, which stays in etcd.
  EXPECT_TRUE(
      fails_with(log.leader->commit({{"large", seeded_bytes(MiB, 1)}}), ErrorKind::no_space));
  EXPECT_TRUE(succeeds(log.leader->commit({{"second", "value"}})));

  etcd::Client client(settings_for(url));
  EXPECT_EQ(
      must(controller::LogFollower(log.key).advance(client, *log.standby, log.head(), Time::max())),
      controller::LogFollower::Progress::caught_up);
  EXPECT_EQ(must(log.standby->get("second")), "value");
  EXPECT_FALSE(must(log.standby->get("large")));
}

TEST_F(Etcd, StandbyCatchesUpOverConnectionsThatEachCarryLessThanOneEntry) {
  start_etcd();
  TestLog log(settings_for(url));
  const std::string large = seeded_bytes(2 * MiB, 1);
  for (int i = 0; i < 20; ++i)
    must(log.leader->commit({{std::to_string(i), i == 10 ? large : seeded_bytes(50000, i)}}));

  size_t carried = 0;
  const Relay relay(cluster.address("relay"), cluster.address("etcd1"),
                    [&](const std::string&, std::string& piece) {
                      carried = carried < 800 * KiB ? carried + piece.size() : 0;
                      return carried > 0;
                    });
  etcd::Client client(settings_for(relay_url));
  controller::LogFollower follower(log.key);
  eventually("the standby has caught up", [&] {
    const auto progress = follower.advance(client, *log.standby, log.head(), Clock::now());
    return progress && *progress == controller::LogFollower::Progress::caught_up;
  });
  EXPECT_TRUE(must(log.standby->get("10")) == large);
  EXPECT_TRUE(must(log.standby->get("19")) == seeded_bytes(50000, 19));
}

TEST_F(Etcd, CallTimesOutOnlyIfItMakesNoProgress) {
  start_etcd();
  ask("kv/put", {{"key", to_base64("/mendcast/key")}, {"value", to_base64(seeded_bytes(MiB, 1))}});
  // The reply has at least 85 pieces, so it takes longer than the timeout of 2 s.
  const Relay relay(cluster.address("relay"), cluster.address("etcd1"),
                    [](const std::string&, std::string&) {
                      std::this_thread::sleep_for(30ms);
                      return true;
                    });
  etcd::Client client(settings_for(relay_url));
  EXPECT_TRUE(succeeds(client.get(get_some_key)));
  cluster.signal({"etcd1"}, SIGSTOP);
  EXPECT_TRUE(fails_with(client.get(get_some_key, 100ms), ErrorKind::unavailable));
}

TEST_F(Etcd, ControllerLogsInAgainAfterARestartOfEtcdAndReloadsItsPassword) {
  start_etcd();
  spit(file("login"), "mendcast:wrong\n");
  start_cluster({"--etcd", url, "--etcd-login-file", file("login")});
  turn_users_on();
  cluster.await_log_line("controller", {"authentication failed", "--etcd-login-file"});
  spit(file("login"), "mendcast:se:cret\r\n");
  cluster.signal({"controller"}, SIGHUP);
  cluster.await_health();
  cluster.put("first", 1000);

  cluster.kill({"etcd1"});
  start_etcd();
  cluster.await_health();
  cluster.put("second", 1000);
  cluster.expect_intact();
  EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("se:cret")));
}

TEST_F(Etcd, CallSucceedsAfterItsTokenIsInvalidatedOrUsersAreTurnedOff) {
  start_etcd();
  turn_users_on();
  spit(file("login"), "mendcast:se:cret");
  etcd::Client client(settings_for(url, {.login = file("login")}));
  EXPECT_TRUE(succeeds(client.get(get_some_key)));

  const Json root = ask("auth/authenticate", {{"name", "root"}, {"password", "se:cret"}});
  curl_flags = {"--header", "Authorization: " + root["token"].get<std::string>()};
  for (const auto& [call, request] :
       {std::pair{"auth/user/changepw", Json{{"name", "mendcast"}, {"password", "se:cret"}}},
        {"auth/disable", Json::object()}}) {
    ASSERT_FALSE(ask(call, request).contains("error"));
    EXPECT_TRUE(succeeds(client.get(get_some_key))) << "after " << call;
  }
}

TEST_F(Etcd, RefusalsCarryEtcdsReasonAndARemedy) {
  start_secure_etcd();
  turn_users_on();
  etcd::CredentialPaths paths = client_certificate();
  const auto get_under = [&](const std::string& prefix) {
    etcd::Settings settings = settings_for(url, paths);
    settings.prefix = prefix;
    return etcd::Client(settings).get(get_some_key);
  };
  EXPECT_TRUE(fails_with(get_under("/mendcast/"), ErrorKind::denied, {"--etcd-login-file"}));
  paths.login = file("login");
  spit(paths.login, "mendcast:se:cret");
  EXPECT_TRUE(succeeds(get_under("/mendcast/")));
  EXPECT_TRUE(
      fails_with(get_under("/other/"), ErrorKind::denied, {"permission denied", "--etcd-prefix"}));
  certify("client", "/CN=mendcast", signed_by_ca());
  EXPECT_TRUE(
      fails_with(get_under("/mendcast/"), ErrorKind::denied, {"CommonName", "--etcd-cert"}));
}

TEST_F(Etcd, GatewayThatIsOffOrCannotConnectIsExplained) {
  start_etcd({"--enable-grpc-gateway=false"});
  EXPECT_TRUE(fails_with(etcd::Client(settings_for(url)).get(get_some_key), ErrorKind::unavailable,
                         {"enable-grpc-gateway"}));
  cluster.kill({"etcd1"});
  start_secure_etcd("serverAuth");
  etcd::Client client(settings_for(url, client_certificate()));
  eventually("the error names the cause", [&] {
    return fails_with(client.get(get_some_key), ErrorKind::unavailable, {"clientAuth"});
  });
}

TEST_F(Etcd, RenewedCertificatesAreUsedOnceTheyAreComplete) {
  start_secure_etcd();
  etcd::Client client(settings_for(url, client_certificate()));
  EXPECT_TRUE(succeeds(client.get(get_some_key)));
  const auto install = [&](const std::string& from, const std::string& to) {
    spit(file(to), slurp(file(from)));
    return credentials->load();
  };

  certify("unknown", "/O=unknown", {});
  EXPECT_TRUE(fails_with(install("unknown.pem", "client.pem"), ErrorKind::invalid, {"--etcd-key"}));
  EXPECT_TRUE(succeeds(client.get(get_some_key)));
  must(install("unknown.key", "client.key"));
  // etcd may reset the connection before its alert has been read.
  eventually("etcd refuses the certificate", [&] {
    return fails_with(client.get(get_some_key), ErrorKind::denied, {"alert", "--etcd-cert"});
  });
  certify("client", "/O=renewed", signed_by_ca());
  must(credentials->load());
  EXPECT_TRUE(succeeds(client.get(get_some_key)));

  spit(file("ca.pem"), slurp(file("ca.pem")) + slurp(file("unknown.pem")).substr(0, 200));
  EXPECT_TRUE(fails_with(credentials->load(), ErrorKind::invalid, {"--etcd-ca"}));
  must(install("unknown.pem", "ca.pem"));
  EXPECT_TRUE(fails_with(client.get(get_some_key), ErrorKind::denied, {"--etcd-ca"}));
}

TEST_F(Etcd, MalformedLoginFileStopsTheControllerWithoutBeingQuoted) {
  for (const char* contents :
       {"", "secret", ":secret", "secret:", "a:secret\nb:c", "a:secret\xff"}) {
    spit(file("login"), contents);
    const Outcome outcome =
        run(with_json_errors(cluster.command_for("controller") +
                             Words{"--etcd", url, "--etcd-login-file", file("login")}));
    EXPECT_TRUE(fails_with(outcome, ErrorKind::invalid, {"--etcd-login-file", "USER:PASSWORD"}));
    EXPECT_THAT(outcome.err, Not(HasSubstr("secret")));
  }
}

}  // namespace
}  // namespace mendcast
