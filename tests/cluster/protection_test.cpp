// Tests of versions, locks, lifecycle rules, quotas and public access on a live cluster.
#include <gmock/gmock.h>

#include <list>

#include "common/base/text.h"
#include "tests/support/browser.h"
#include "tests/support/gateway.h"

namespace mendcast {
namespace {

const Words as_put = {"--request", "PUT"};

class Buckets : public testing::Test {
 protected:
  void create_locked_bucket() const {
    gateway.call("/vault", as_put + Words{"--header", "x-amz-bucket-object-lock-enabled: true"});
    gateway.call("/vault?object-lock=",
                 as_put + Words{"--data",
                                "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</"
                                "ObjectLockEnabled><Rule><DefaultRetention>"
                                "<Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule></"
                                "ObjectLockConfiguration>"});
  }

  Words code_for(const std::string& path, const Words& flags) const {
    return texts_of(output_of(gateway.request(path, flags)), "Code");
  }

  Cluster cluster{{.code = small_code, .flags = {"--http", "127.0.0.1:7480"}}};
  const Gateway gateway{cluster};
};

TEST_F(Buckets, Boto3SeesVersionsLocksRulesPoliciesAndForms) {
  gateway.reload("backup secret stolen:rw\nlogger secret shared/logs/:rw\n");
  gateway.expect_passes("protection_test.py");
}

TEST_F(Buckets, VersionsAndSettingsSurviveRepairADrainAndARecovery) {
  create_locked_bucket();
  cluster.put("vault/key", 300'000);
  const std::string first = cluster.objects["vault/key"];
  output_of(
      gateway.completion(gateway.begin_upload("/vault/key", {{1, "in parts"}}), {{1, "in parts"}}));
  cluster.remove("vault/key");
  EXPECT_TRUE(fails_with(cluster.attempt({"rm", "vault/key"}), ErrorKind::not_found));
  cluster.put("vault/other", 1000);
  const std::string listing = gateway.call("/vault?versions=");
  const Words ids = texts_of(listing, "VersionId");
  ASSERT_EQ(ids.size(), 4);
  const Json usage = cluster.json({"du"});
  EXPECT_EQ(usage[0]["bytes"], 301'008);

  cluster.replace(nodes({1, 2}));
  cluster.add(6);
  cluster({"group", "add"});
  cluster({"group", "drain", "1"});
  cluster.kill(Words{"controller"} + nodes({3, 4, 5, 6, 7, 8}));
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();

  EXPECT_EQ(gateway.call("/vault?versions="), listing);
  EXPECT_EQ(cluster.json({"du"}), usage);
  EXPECT_EQ(gateway.call("/vault/key?versionId=" + ids[1]), "in parts");
  EXPECT_TRUE(gateway.call("/vault/key?versionId=" + ids[2]) == first);
  EXPECT_EQ(code_for("/vault/key?versionId=" + ids[2], {"--request", "DELETE"}),
            Words{"AccessDenied"});
  EXPECT_THAT(gateway.call("/vault?object-lock="), HasSubstr("COMPLIANCE"));
  cluster.expect_intact();
}

TEST_F(Buckets, StayProtectedWhenTheGroupThatHadTheirSettingsIsLost) {
  create_locked_bucket();
  cluster.put("vault/in-first-group", MiB);
  cluster.add(6);
  cluster({"group", "add"});
  eventually("a put goes to the new group", [&] {
    cluster.put("vault/key", 10);
    return cluster.json({"stat", "vault/key"})["group"] == 2;
  });
  eventually("the new group has a copy of the settings", [&] {
    return std::ranges::count_if(nodes({7, 8, 9, 10, 11, 12, 13, 14}), [&](const auto& node) {
             const std::string path = cluster.data(node) + "/ledger.db";
             return (slurp(path) + slurp(path + "-wal")).find("\xffsvault/") != std::string::npos;
           }) >= 6;
  });
  cluster.kill(Words{"controller"} + nodes({1, 2, 3, 4, 5, 6}));
  cluster.start({"controller"}, {"--recover", "--force"});
  eventually("the recovered cluster takes a put",
             [&] { return code_for("/vault/new", as_put + Words{"--data", "x"}).empty(); });

  EXPECT_THAT(gateway.call("/vault/new", {"--head"}),
              HasSubstr("x-amz-object-lock-mode: COMPLIANCE"));
  EXPECT_TRUE(fails_with(cluster.attempt({"quota", "vault", "1GB"}), ErrorKind::conflict,
                         {"forced start"}));
  EXPECT_TRUE(fails_with(cluster.attempt(Words{"rekey"} + cluster.data_key()), ErrorKind::conflict,
                         {"forced start"}));
  EXPECT_THAT(code_for("/vault/in-first-group?versionId=null", {"--request", "DELETE"}),
              testing::SizeIs(1));
  cluster({"group", "forget", "1"});
  cluster({"quota", "vault", "1GB"});
  EXPECT_THAT(gateway.call("/vault?object-lock="), HasSubstr("COMPLIANCE"));
}

TEST_F(Buckets, NodesAloneServeTheCurrentVersionAmongMoreThanAPageOfOldOnes) {
  cluster.put("vault/a", 10);
  cluster.put("vault/b", 10);
  gateway.call(
      "/vault?versioning=",
      as_put +
          Words{"--data",
                "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"});
  std::string markers;
  for (int i = 0; i < 600; ++i)
    markers += "<Object><Key>a</Key></Object><Object><Key>b</Key></Object>";
  for (int i = 0; i < 3; ++i)
    gateway.call("/vault?delete=",
                 {"--data", "<Delete>" + markers.substr(0, markers.size() * 3 / 4) + "</Delete>"});
  cluster.objects.clear();
  cluster.put("vault/a", 20);
  cluster.put("vault/c", 30);
  cluster.expect_intact();

  cluster.kill({"controller"});
  const Words from_nodes = {
      "--nodes",
      join({cluster.address("node1"), cluster.address("node2"), cluster.address("node3")}, ",")};
  cluster.expect_intact(from_nodes);
  EXPECT_TRUE(
      fails_with(cluster.attempt(Words{"get", "vault/b", "-"} + from_nodes), ErrorKind::not_found));
  const Scratch copy;
  cluster(Words{"get", "-r", "vault", copy.path()} + from_nodes);
  EXPECT_EQ(files_under(copy.path()), (Words{copy / "a", copy / "c"}));
}

TEST_F(Buckets, QuotaBindsEveryClientAndShowsInDuAndTheMetrics) {
  EXPECT_TRUE(fails_with(cluster.attempt({"quota", "bucket", "1MB"}), ErrorKind::not_found,
                         {"mendcast du"}));
  cluster.put("bucket/first", 600'000);
  cluster.put("loose", 5);
  cluster({"quota", "bucket", "1MB"});
  spit(cluster.files / "large", seeded_bytes(500'000, 1));
  EXPECT_TRUE(fails_with(cluster.attempt({"put", cluster.files / "large", "bucket/second"}),
                         ErrorKind::over_quota, {"'bucket'", "mendcast quota"}));
  EXPECT_EQ(code_for("/bucket/second", {"--upload-file", cluster.files / "large"}),
            Words{"QuotaExceeded"});
  cluster.put("bucket/first", 1'000'000);
  EXPECT_EQ(code_for("/bucket/small", as_put + Words{"--data", "x"}), Words{"QuotaExceeded"});

  EXPECT_THAT(cluster({"du"}), Mentions({"(no bucket)", "1", "5 B"}));
  EXPECT_EQ(cluster.json({"du", "bucket"})[0]["quota_bytes"], 1'000'000);
  EXPECT_THAT(output_of(curl({"http://127.0.0.1:7480/metrics"})),
              HasSubstr("mendcast_bucket_bytes{bucket=\"bucket\"} 1000000"));
  cluster({"quota", "bucket", "off"});
  cluster.put("bucket/second", 500'000);
  cluster.expect_intact();
}

TEST_F(Buckets, OneThatHasOnlySettingsIsListedUntilItIsDeleted) {
  cluster.put("bucket/key", 10);
  cluster({"quota", "bucket", "1MB"});
  cluster({"rm", "bucket/key"});
  EXPECT_EQ(texts_of(gateway.call("/"), "Name"), Words{"bucket"});
  gateway.call("/bucket", {"--request", "DELETE"});
  EXPECT_EQ(texts_of(gateway.call("/"), "Name"), Words());
}

TEST_F(Buckets, LargePlainPutIsRefusedBeforeItReachesTheDisksIfEncryptionIsRequired) {
  const Gateway encrypting(cluster, Gateway::Scheme::http, cluster.data_key(), 7491);
  encrypting.call("/vault", as_put);
  encrypting.call(
      "/vault?encryption=",
      as_put +
          Words{
              "--data",
              "<ServerSideEncryptionConfiguration><Rule>"
              "<ApplyServerSideEncryptionByDefault><SSEAlgorithm>AES256</SSEAlgorithm>"
              "</ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>"});
  const Words put = {"put", cluster.files / "large", "vault/key"};
  spit(put[1], seeded_bytes(4 * MiB, 1));
  cluster(put + cluster.data_key());
  // With every node down, only a refusal that comes before the transfer can give this reason.
  cluster.kill(nodes({1, 2, 3, 4, 5, 6}));
  EXPECT_TRUE(fails_with(cluster.attempt(put), ErrorKind::invalid, {"--data-key-file"}));
}

TEST_F(Buckets, RefusedPutDoesNotFailTheOthersInItsBatch) {
  for (const char* bucket : {"/full", "/free"}) gateway.call(bucket, as_put);
  cluster({"quota", "full", "0"});
  std::list<Job> puts;
  for (int i = 0; i < 40; ++i)
    puts.emplace_back(gateway.request(fmt::format("/{}/{}", i % 2 == 0 ? "full" : "free", i),
                                      as_put + Words{"--data", "x"}));
  int refused = 0;
  for (Job& put : puts)
    refused += texts_of(put.finish().out, "Code") == Words{"QuotaExceeded"} ? 1 : 0;
  EXPECT_EQ(refused, 20);
  EXPECT_EQ(cluster.json({"ls", "free/"}).size(), 20);
}

TEST_F(Buckets, ChromiumUploadsAFileWithAPresignedForm) {
  gateway.call("/bucket", as_put);
  const std::string form = output_of(gateway.client(
      {BUILD_DIRECTORY "/tools/python/bin/python", "-c",
       "import boto3, json; print(json.dumps(boto3.client('s3').generate_presigned_post('bucket', "
       "'up/${filename}',"
       " {'success_action_status': '201'}, [{'success_action_status': '201'}])))"}));
  const Browser browser;
  browser.open(gateway.url() + "/_metrics");
  browser.evaluate(
      "(({url, fields}) => {"
      "const form = Object.assign(document.createElement('form'), {action: url, method: 'post', "
      "acceptCharset: 'utf-8', "
      "enctype: 'multipart/form-data'});"
      "const add = (input) => form.append(Object.assign(document.createElement('input'), input));"
      "for (const [name, value] of Object.entries(fields)) add({type: 'hidden', name, value});"
      "const chosen = new DataTransfer();"
      "chosen.items.add(new File(['line\\r\\n'.repeat(100000)], 'r\\u00e9sum\\u00e9 1.txt'));"
      "add({type: 'file', name: 'file', files: chosen.files});"
      "document.body.append(form); form.submit(); return 0; })(" +
      form + ")");
  std::string sent;
  for (int i = 0; i < 100'000; ++i) sent += "line\r\n";
  cluster.objects["bucket/up/résumé 1.txt"] = sent;
  eventually("the upload has arrived", [&] { return !cluster.json({"ls"}).empty(); });
  cluster.expect_intact();
}

}  // namespace
}  // namespace mendcast
