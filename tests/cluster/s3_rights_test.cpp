// Tests of the gateway's access control: per-key rights, reloading keys, ambiguous Host headers,
// and CORS.
#include "common/base/crypto.h"
#include "tests/support/browser.h"
#include "tests/support/gateway.h"

namespace mendcast {
namespace {

class Rights : public testing::Test {
 protected:
  std::string status_for(const std::string& user, const std::string& path) const {
    return output_of(gateway.request(
        path, {"--user", user, "--output", "/dev/null", "--write-out", "%{http_code}"}));
  }

  Cluster cluster{{.code = small_code}};
  const Gateway gateway{cluster};
};

TEST_F(Rights, KeyIsDeniedEveryOperationOutsideItsGrants) {
  gateway.reload(
      "has-r secret granted:r\nhas-w secret granted:w\nhas-rw secret granted:rw\npublic=open\n");
  gateway.expect_passes("rights_test.py");
}

TEST_F(Rights, SighupReloadsTheKeysUnlessTheFileIsInvalid) {
  cluster.put("bucket/key", 10);
  EXPECT_THAT(gateway.reload("old secret bucket:r\n"), Mentions({"2 keys"}));
  EXPECT_THAT(gateway.reload("new secret\nold secret bucket:read\n"), Mentions({"line 3", "keys"}));
  EXPECT_EQ(status_for("old:secret", "/bucket/key"), "200");
  EXPECT_EQ(status_for("new:secret", "/bucket/key"), "403");
  gateway.reload("new secret\n");
  EXPECT_EQ(status_for("old:secret", "/bucket/key"), "403");
  EXPECT_EQ(status_for("new:secret", "/bucket/key"), "200");
}

TEST_F(Rights, WithoutADomainWritesAreRefusedIfHostAndPathNameDifferentBuckets) {
  for (const char* name : {"bucket/key", "other/key", "with.dot/key", "127/key"})
    cluster.put(name, 10);
  const auto send = [&](const std::string& method, const std::string& host,
                        const std::string& path) {
    return output_of(gateway.request(
        path, {"--request", method, "--header", "Host: " + host, "--header", "Content-Length: 0"}));
  };
  for (const char* host : {"other.store.test:9000", "With.Dot.store.test"}) {
    for (const char* method : {"PUT", "DELETE"})
      EXPECT_THAT(send(method, host, "/bucket/key"), HasSubstr("--domain store.test "));
    EXPECT_THAT(send("PUT", host, "/empty-object"), HasSubstr("--domain store.test "));
    EXPECT_EQ(send("GET", host, "/bucket/key"), cluster.objects["bucket/key"]);
  }
  for (const char* host : {"bucket.store.test", "gateway.store.test", "other", "127.0.0.1"})
    EXPECT_EQ(send("DELETE", host, "/bucket/absent"), "") << host;
  cluster.expect_intact();
}

TEST_F(Rights, BrowserCanUsePresignedUrlsOnlyFromAnOriginThatCorsAllows) {
  const Gateway elsewhere(cluster, Gateway::Scheme::http, {}, 7491);
  gateway.call("/bucket", {"--request", "PUT"});
  const auto presign = [&](const std::string& operation) {
    return output_of(
        gateway.client({BUILD_DIRECTORY "/tools/python/bin/python", "-c",
                        "import boto3; print(boto3.client('s3').generate_presigned_url('" +
                            operation + "', {'Bucket': 'bucket', 'Key': 'key'}), end='')"}));
  };
  const std::string upload = fmt::format(
      "fetch('{}', {{method: 'PUT', body: new Blob(['sent'])}}).then((a) => a.headers.get('etag'), "
      "() => 'blocked')",
      presign("put_object"));
  const std::string download =
      fmt::format("fetch('{}', {{cache: 'no-store'}}).then((a) => a.text(), () => 'blocked')",
                  presign("get_object"));
  const auto allow = [&](const std::string& origin) {
    gateway.call("/bucket?cors=",
                 {"--request", "PUT", "--data",
                  "<CORSConfiguration><CORSRule><AllowedOrigin>" + origin +
                      "</AllowedOrigin>"
                      "<AllowedMethod>GET</AllowedMethod><AllowedMethod>PUT</AllowedMethod>"
                      "<ExposeHeader>ETag</ExposeHeader></CORSRule></CORSConfiguration>"});
  };

  const Browser browser;
  browser.open(elsewhere.url() + "/_metrics");
  EXPECT_EQ(browser.evaluate(upload), "blocked");
  allow("http://127.0.0.1:80");
  EXPECT_EQ(browser.evaluate(upload), "blocked");
  allow("http://*:7491");
  EXPECT_THAT(browser.evaluate(download).get<std::string>(), HasSubstr("NoSuchKey"));
  EXPECT_EQ(browser.evaluate(upload), '"' + to_hex(md5("sent")) + '"');
  EXPECT_EQ(browser.evaluate(download), "sent");
  gateway.call("/bucket?cors=", {"--request", "DELETE"});
  EXPECT_EQ(browser.evaluate(download), "blocked");
}

}  // namespace
}  // namespace mendcast
