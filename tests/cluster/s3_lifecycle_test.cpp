// Tests of the gateway as a service: health checks, certificate renewal and graceful shutdown.
#include <csignal>

#include "tests/support/gateway.h"

namespace mendcast {
namespace {

class GatewayLifecycle : public testing::Test {
 protected:
  Cluster cluster{{.code = small_code, .spares = 0}};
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
  const std::string content = cluster.objects["bucket/key"] = seeded_bytes(4 * MiB, 1);
  spit(cluster.files / "content", content);
  Job upload(gateway.request(
      "/bucket/key", {"--fail", "--upload-file", cluster.files / "content", "--limit-rate", "2M"}));
  eventually("the upload has a pending shard",
             [&] { return !files_under(cluster.data("node1") + "/drafts").empty(); });
  gateway.process().signal(SIGTERM);
  EXPECT_EQ(upload.finish().status, 0);
  EXPECT_TRUE(gateway.process().await_exit(60s));
  cluster.expect_intact();
}

}  // namespace
}  // namespace mendcast
