// Tests of the gateway as a service: health checks, certificate renewal and graceful shutdown.
#include <csignal>
#include <fstream>

#include "tests/support/gateway.h"

namespace mendcast {
namespace {

class GatewayLifecycle : public testing::Test {
 protected:
  // Starts a PUT whose body comes from `body`, and waits until the first stripes have reached a
  // node.
  std::unique_ptr<Job> begin_put(const Gateway& gateway, const std::string& path,
                                 const std::string& start) {
    output_of({"mkfifo", cluster.files / "body"});
    auto put = std::make_unique<Job>(
        gateway.request(path, {"--fail", "--upload-file", cluster.files / "body"}));
    body.open(cluster.files / "body");
    body << start << std::flush;
    eventually("the put has a pending shard",
               [&] { return has_pending_shard("node1") || has_pending_shard("node2"); });
    return put;
  }

  bool has_pending_shard(const std::string& node) const {
    return !files_under(cluster.data(node) + "/drafts").empty();
  }

  Cluster cluster{{.code = small_code, .spares = 0}};
  std::ofstream body;
};

TEST_F(GatewayLifecycle, IsReadyOnlyWhileTheControllerAnswers) {
  const Gateway gateway(cluster);
  const auto await_status = [&](const std::string& status) {
    eventually("/_ready returns " + status, [&] {
      return output_of(curl({"--output", "/dev/null", "--write-out", "%{http_code}",
                             gateway.url() + "/_ready"})) == status;
    });
  };
  await_status("200");
  cluster.signal({"controller"}, SIGSTOP);
  await_status("503");
  cluster.signal({"controller"}, SIGCONT);
  await_status("200");
  cluster.kill({"controller"});
  await_status("503");
}

TEST_F(GatewayLifecycle, SighupReloadsTheCertificateUnlessItIsInvalid) {
  const Gateway gateway(cluster, Gateway::Scheme::https);
  const std::string trusted = cluster.files / "trusted.pem";
  const auto is_trusted = [&] {
    return run(curl({"--cacert", trusted, gateway.url() + "/_metrics"})).status == 0;
  };
  gateway.write_certificate();
  spit(trusted, slurp(gateway.certificate_file()));
  EXPECT_FALSE(is_trusted());
  gateway.process().signal(SIGHUP);
  eventually("the new certificate is served", is_trusted);

  spit(gateway.certificate_file(), "truncated");
  gateway.process().signal(SIGHUP);
  eventually("the gateway logs an error",
             [&] { return mentions(gateway.log(), {"error", gateway.certificate_file()}); });
  EXPECT_TRUE(is_trusted());
}

TEST_F(GatewayLifecycle, UploadInProgressSurvivesSigterm) {
  const Gateway gateway(cluster);
  gateway.call("/bucket", {"--request", "PUT"});
  const std::string start = seeded_bytes(2 * MiB, 1);
  const auto put = begin_put(gateway, "/bucket/key", start);
  gateway.process().signal(SIGTERM);
  eventually("the gateway refuses new connections",
             [&] { return run(curl({gateway.url() + "/_metrics"})).status != 0; });
  body << "end";
  body.close();
  EXPECT_EQ(put->finish().status, 0);
  cluster.objects["bucket/key"] = start + "end";
  EXPECT_TRUE(gateway.process().await_exit(60s));
  cluster.expect_intact();
}

TEST_F(GatewayLifecycle, PutThatIsAbandonedWhileItWaitsForTheClusterIsNotCommitted) {
  const Gateway gateway(cluster);
  gateway.call("/bucket", {"--request", "PUT"});
  cluster.put("bucket/key", 100);
  const auto put = begin_put(gateway, "/bucket/key", seeded_bytes(2 * MiB, 1));
  cluster.signal({"controller"}, SIGSTOP);
  body.close();
  eventually("a node has synced its whole shard",
             [&] { return cluster.shards("node1").size() + cluster.shards("node2").size() > 4; });
  put->process().signal(SIGKILL);
  eventually("the gateway notices",
             [&] { return mentions(gateway.log(), {"PUT", "/bucket/key", "cancelled"}); });
  cluster.signal({"controller"}, SIGCONT);
  gateway.process().signal(SIGTERM);
  EXPECT_TRUE(gateway.process().await_exit(60s));
  cluster.await_health();
  cluster.expect_intact();
}

}  // namespace
}  // namespace mendcast
