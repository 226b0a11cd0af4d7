// Tests of the gateway behind a real nginx, which has the settings that docs/s3.md gives.
#include "common/base/file.h"
#include "tests/support/gateway.h"

namespace mendcast {
namespace {

// Returns a whole configuration, which keeps all of nginx's files in `files`.
std::string documented_nginx_settings(const Scratch& files) {
  const std::string page = slurp(SOURCE_DIRECTORY "/docs/s3.md");
  const size_t start = page.find('\n', page.find("```nginx"));
  std::string folders;
  for (const char* kind : {"client_body", "proxy", "fastcgi", "uwsgi", "scgi"})
    folders += fmt::format("{}_temp_path {};", kind, files / kind);
  // In a user namespace, root is the only user to whom nginx can give its folders.
  return fmt::format(
      "daemon off; master_process off; user root; pid {}; events {{}} "
      "http {{ access_log off; gzip on; gzip_types *; {} {} }}",
      files / "pid", folders, page.substr(start, page.find("```", start) - start));
}

TEST(S3, Boto3WorksThroughNginxWithTheDocumentedSettings) {
  Cluster cluster({.code = small_code, .spares = 0});
  const Gateway gateway(cluster);
  const Scratch files;
  spit(files / "nginx.conf", documented_nginx_settings(files));
  const Job nginx({"nginx", "-e", "stderr", "-c", files / "nginx.conf"});
  eventually("nginx has started",
             [&] { return exists(files / "pid") || !nginx.process().is_running(); });
  ASSERT_TRUE(nginx.process().is_running()) << nginx.errors_so_far();
  gateway.expect_passes("proxy_test.py", {}, {"AWS_ENDPOINT_URL=http://127.0.0.1:8000"});
}

}  // namespace
}  // namespace mendcast
