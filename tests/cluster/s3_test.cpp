// Tests of the S3 gateway with real clients: rclone, the AWS CLI, boto3, Delta Lake and curl.
#include <algorithm>
#include <filesystem>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "tests/support/gateway.h"

namespace mendcast {
namespace {

// Creates files of many sizes whose names need escaping, and returns their directory.
std::string make_awkward_tree(const Cluster& cluster) {
  size_t size = 0;
  for (const char* name :
       {"empty", "a b+c%20&<d>", "deep/er/日本語", "deep/=?#;", "deep/~tilde*", "large"}) {
    spit(cluster.files / (std::string("tree/") + name), seeded_bytes(size, size));
    size = 22 * size + 41;
  }
  return cluster.files / "tree";
}

// Replaces two nodes and kills three more, so that every read depends on both newcomers.
void repair_and_keep_only_k_nodes(Cluster& cluster) {
  cluster.replace(nodes({1, 2}));
  cluster.kill(nodes({3, 4, 5}));
}

TEST(S3, RcloneSyncsAndChecksAcrossARepair) {
  Cluster cluster({.code = small_code});
  const Gateway gateway(cluster);
  const std::string tree = make_awkward_tree(cluster);
  const auto rclone = [&](const Words& arguments) {
    return output_of(
        gateway.client(Words{"rclone", "--s3-upload-cutoff", "6M", "--retries", "1"} + arguments));
  };
  rclone({"sync", tree, "store:bucket/tree"});
  std::filesystem::remove(tree + "/deep/=?#;");
  shell("touch -d yesterday " + tree + "/large");
  rclone({"sync", tree, "store:bucket/tree"});
  EXPECT_EQ(cluster.json({"ls"}).size(), 5);

  repair_and_keep_only_k_nodes(cluster);
  rclone({"check", tree, "store:bucket/tree"});
  rclone({"check", "--download", tree, "store:bucket/tree"});
}

TEST(S3, AwsCliSyncsCopiesAndPresignsAcrossARepair) {
  Cluster cluster({.code = small_code});
  const Gateway gateway(cluster);
  const std::string tree = make_awkward_tree(cluster);
  const auto aws = [&](const Words& arguments) {
    return output_of(
        gateway.client(Words{"aws", "--endpoint-url", gateway.url(), "s3"} + arguments));
  };
  spit(cluster.files / "huge", seeded_bytes(200 * MiB, 1));
  aws({"mb", "s3://bucket"});
  aws({"sync", tree, "s3://bucket/tree"});
  aws({"cp", cluster.files / "huge", "s3://bucket/huge"});
  aws({"cp", "s3://bucket/tree/large", "s3://bucket/copy"});
  EXPECT_EQ(aws({"sync", tree, "s3://bucket/tree"}), "");
  const std::string listing = output_of(gateway.request("/bucket"));

  repair_and_keep_only_k_nodes(cluster);
  EXPECT_EQ(output_of(gateway.request("/bucket")), listing);
  aws({"sync", "s3://bucket/tree", cluster.files / "tree-again"});
  aws({"cp", "s3://bucket/huge", cluster.files / "huge-again"});
  output_of({"diff", "-r", tree, cluster.files / "tree-again"});
  output_of({"cmp", cluster.files / "huge", cluster.files / "huge-again"});
  const std::string url(trim(aws({"presign", "s3://bucket/copy"})));
  EXPECT_TRUE(output_of(curl({"--fail", url})) == slurp(tree + "/large"));
}

TEST(S3, Boto3WorksOverHttp) {
  Cluster cluster({.code = small_code});
  Gateway(cluster).expect_passes(
      "boto3_test.py", {"Buckets", "Objects", "Listings", "Multipart", "Checksums", "Signatures"});
}

TEST(S3, Boto3WorksWithBothAddressingStylesAndSignatureVersions) {
  Cluster cluster({.code = small_code});
  Gateway(cluster, Gateway::Scheme::http, {"--domain", "s3.test"})
      .expect_passes("boto3_test.py", {"Addressing"});
}

TEST(S3, ConditionsHoldAcrossGatewaysAndGroups) {
  Cluster cluster({.code = small_code, .spares = 6});
  cluster({"group", "add"});
  const Gateway one(cluster), other(cluster, Gateway::Scheme::http, {}, 7491);
  one.expect_passes("boto3_test.py", {"Conditions"}, {"OTHER_URL=" + other.url()});
  one.expect_passes("delta_test.py", {}, {"OTHER_URL=" + other.url()});
  EXPECT_THAT(one.log() + other.log(),
              testing::ContainsRegex("_delta_log[^ ]*: PreconditionFailed"));
}

TEST(S3, ErrorsAreLoggedWithTheirRequestIdAndCounted) {
  Cluster cluster({.code = small_code});
  const Gateway gateway(cluster);
  gateway.call("/bucket", {"--request", "PUT"});
  const Words answer = split(
      output_of(gateway.request("/bucket/absent", {"--write-out", "|%header{x-amz-request-id}"})),
      '|');
  ASSERT_EQ(answer.at(1).size(), 16);
  EXPECT_THAT(answer[0], HasSubstr("<RequestId>" + answer[1] + "<"));
  EXPECT_THAT(gateway.log(),
              HasSubstr(answer[1] + ", GetObject by tester: GET /bucket/absent: NoSuchKey"));

  const std::string metrics = output_of(curl({"--fail", gateway.url() + "/_metrics"}));
  for (const char* line : {R"(requests_total{operation="CreateBucket",status="200"} 1)",
                           R"(errors_total{operation="GetObject",code="NoSuchKey"} 1)",
                           R"(request_duration_seconds_bucket{operation="GetObject",le="60"} 1)"})
    EXPECT_THAT(metrics, HasSubstr(line));
  spit(cluster.files / "metrics", metrics);
  shell(BUILD_DIRECTORY "/tools/promtool check metrics <" + cluster.files / "metrics");
}

// Over HTTPS, boto3 sends aws-chunked bodies with trailers.
TEST(S3, Boto3WorksOverHttpsAcrossARestartAndARepair) {
  Cluster cluster({.code = small_code});
  Gateway gateway(cluster, Gateway::Scheme::https);
  gateway.expect_passes("boto3_test.py", {"Checksums", "ResumedUpload.test_begin"});
  gateway.restart();
  gateway.expect_passes("boto3_test.py", {"ResumedUpload.test_finish"});
  repair_and_keep_only_k_nodes(cluster);
  gateway.expect_passes("boto3_test.py", {"ResumedUpload.test_read"});
}

class Uploads : public testing::Test {
 protected:
  Uploads() {
    cluster({"group", "add"});
    gateway.call("/bucket", {"--request", "PUT"});
  }

  // Starts a multipart upload, uploads parts 1, 3 and 4, and returns the upload's request path.
  // Part 1 is uploaded twice, and complete() leaves part 4 out.
  std::string begin() const {
    return gateway.begin_upload("/bucket/key", {{1, tail}, {1, head}, {3, tail}, {4, tail}});
  }

  void complete(const std::string& upload) const {
    output_of(gateway.completion(upload, {{1, head}, {3, tail}}));
  }

  // Returns the shards of one node from each group.
  Words shards() const { return cluster.shards("node1") + cluster.shards("node7"); }
  void await_shards(size_t count) const {
    eventually(counted(count, "shard") + " are left", [&] { return shards().size() == count; });
  }

  const std::string head = seeded_bytes(5 * MiB, 1);
  const std::string tail = seeded_bytes(1000, 2);
  Cluster cluster{{.code = small_code, .spares = 6}};
  const Gateway gateway{cluster};
};

TEST_F(Uploads, CommandLineAndS3SeeTheSameObjects) {
  cluster.put("other/plain", 100000);
  EXPECT_TRUE(gateway.call("/other/plain") == cluster.objects["other/plain"]);
  EXPECT_THAT(gateway.call("/other"), HasSubstr(to_hex(md5(cluster.objects["other/plain"]))));
  EXPECT_THAT(gateway.call("/"), testing::ContainsRegex("<Name>bucket<.*<Name>other<"));

  complete(begin());
  const std::string whole = cluster.objects["bucket/key"] = head + tail;
  cluster.expect_intact();
  EXPECT_EQ(cluster.json({"ls"})[0]["size"], whole.size());
  EXPECT_EQ(cluster({"get", "bucket/key", "-", "--range",
                     fmt::format("{}-{}", head.size() - 5, head.size() + 4)}),
            whole.substr(head.size() - 5, 10));
  const std::string reserved_name = std::string("\xff") + "bbucket";
  EXPECT_TRUE(fails_with(cluster.attempt({"rm", reserved_name}), ErrorKind::invalid, {"UTF-8"}));

  // All parts of an object are in one group, so any k nodes of that group can serve it.
  const Json holders = cluster.json({"stat", "bucket/key"})["shards"];
  cluster.kill({"controller"});
  const Words addresses = {cluster.address(holders[0]["node"]), cluster.address(holders[2]["node"]),
                           cluster.address(holders[5]["node"])};
  EXPECT_TRUE(cluster({"get", "bucket/key", "-", "--nodes", join(addresses, ",")}) == whole);
}

TEST_F(Uploads, PartsAreNotRewrittenAndAreDeletedWithTheirObjectEvenAfterARecovery) {
  const std::string upload = begin();
  await_shards(5);  // the bucket, the upload and three parts
  const Words before = shards();
  complete(upload);
  complete(upload);
  await_shards(4);  // the bucket, the manifest and two parts
  EXPECT_EQ(
      std::ranges::count_if(
          shards(), [&](const std::string& path) { return std::ranges::count(before, path) == 0; }),
      1);

  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  EXPECT_TRUE(gateway.call("/bucket/key") == head + tail);
  cluster.put("bucket/key", 10);
  await_shards(2);
  complete(begin());
  cluster.remove("bucket/key");
  gateway.call(begin(), {"--request", "DELETE"});
  await_shards(1);
}

TEST_F(Uploads, MetadataUpdatesMoveNoDataAndSurviveARecoveryAndARepair) {
  complete(begin());
  await_shards(4);
  const Words before = shards();
  gateway.call("/bucket/key",
               {"--request", "PUT", "--header", "x-amz-copy-source: bucket/key", "--header",
                "x-amz-metadata-directive: REPLACE", "--header", "x-amz-meta-new: yes"});
  const std::string tags = "<TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet>";
  gateway.call("/bucket/key?tagging=",
               {"--request", "PUT", "--data", "<Tagging>" + tags + "</Tagging>"});
  EXPECT_EQ(shards(), before);

  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  const Json holders = cluster.json({"stat", "bucket/key"})["shards"];
  cluster.add(2);
  cluster.replace({holders[0]["node"].get<std::string>(), holders[1]["node"].get<std::string>()});
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  EXPECT_EQ(cluster.json({"stat", "bucket/key"})["metadata"]["new"], "yes");
  EXPECT_THAT(gateway.call("/bucket/key?tagging="), HasSubstr(tags));
  EXPECT_TRUE(gateway.call("/bucket/key") == head + tail);
}

TEST_F(Uploads, AbandonedUploadExpiresAndACompletedOneDoesNot) {
  complete(begin());
  const std::string upload = begin();
  await_shards(8);
  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--upload-expiry", "1s"});
  await_shards(4);
  EXPECT_THAT(output_of(gateway.request(upload)), HasSubstr("NoSuchUpload"));
  EXPECT_TRUE(gateway.call("/bucket/key") == head + tail);
}

TEST_F(Uploads, BatchDeleteRemovesExactlyTheKeyInItsXml) {
  cluster.put("bucket/a", 10);
  cluster.put("bucket/folder/", 0);
  for (const std::string key : {"a<![CDATA[&b]]>", "a<!-- -->b", "a&#0;b"})
    output_of(gateway.request("/bucket?delete=", {"--data", "<Delete> <Object> <Key>" + key +
                                                                "</Key> </Object> </Delete>"}));
  cluster({"get", "-r", "bucket", cluster.files / "copy"});
  EXPECT_EQ(slurp(cluster.files / "copy/a"), cluster.objects["bucket/a"]);
  EXPECT_TRUE(std::filesystem::is_directory(cluster.files / "copy/folder"));
  gateway.call("/bucket?delete=", {"--data", "<Delete> <Object> <Key>a</Key> </Object> </Delete>"});
  EXPECT_EQ(cluster.json({"ls"}).size(), 1);
}

TEST_F(Uploads, BatchDeleteDoesNotEchoAnOversizedKey) {
  spit(cluster.files / "body",
       "<Delete><Object><Key>" + std::string(MiB, '\r') + "</Key></Object></Delete>");
  const std::string answer =
      gateway.call("/bucket?delete=", {"--data-binary", "@" + cluster.files / "body"});
  ASSERT_LT(answer.size(), KiB);
  EXPECT_THAT(answer, HasSubstr("KeyTooLongError"));
}

TEST_F(Uploads, TruncatedBodyStoresNothingAndADownClusterIsReported) {
  EXPECT_NE(run(gateway.request("/bucket/key", {"--request", "PUT", "--data", "half", "--header",
                                                "Content-Length: 8", "--max-time", "1"}))
                .status,
            0);
  EXPECT_THAT(output_of(gateway.request("/bucket/key")), HasSubstr("NoSuchKey"));
  cluster.kill({"controller"});
  EXPECT_THAT(output_of(gateway.request("/bucket/key")), HasSubstr("ServiceUnavailable"));
}

}  // namespace
}  // namespace mendcast
