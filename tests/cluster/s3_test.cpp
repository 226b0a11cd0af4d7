// The gateway, with the clients that people use.
#include <filesystem>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "tests/support/gateway.h"

namespace mendcast {
namespace {

const std::string python = BUILD_DIRECTORY "/tools/python/bin/python";

void expect_boto3_passes(const Gateway& gateway, const Words& tests) {
  const Outcome outcome =
      run(gateway.client(Words{python, "-B", SOURCE_DIRECTORY "/tests/s3/boto3_test.py"} + tests));
  EXPECT_EQ(outcome.status, 0) << outcome.err;
}

std::string make_awkward_tree(const Cluster& cluster) {
  size_t size = 0;
  for (const char* name :
       {"empty", "a b+c%20&<d>", "deep/er/日本語", "deep/=?#;", "deep/~tilde*", "large"}) {
    spit(cluster.files / (std::string("tree/") + name), seeded_bytes(size, size));
    size = 22 * size + 41;
  }
  return cluster.files / "tree";
}

// The newcomers and one other node are then all that is left.
void repair_and_lean_on_newcomers(Cluster& cluster) {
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

  repair_and_lean_on_newcomers(cluster);
  rclone({"check", tree, "store:bucket/tree"});
  rclone({"check", "--download", tree, "store:bucket/tree"});
}

TEST(S3, TheAwsCliSyncsCopiesAndPresignsAcrossARepair) {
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

  repair_and_lean_on_newcomers(cluster);
  EXPECT_EQ(output_of(gateway.request("/bucket")), listing);
  aws({"sync", "s3://bucket/tree", cluster.files / "tree-again"});
  aws({"cp", "s3://bucket/huge", cluster.files / "huge-again"});
  output_of({"diff", "-r", tree, cluster.files / "tree-again"});
  output_of({"cmp", cluster.files / "huge", cluster.files / "huge-again"});
  const std::string url(trim(aws({"presign", "s3://bucket/copy"})));
  EXPECT_TRUE(output_of(curl({"--fail", url})) == slurp(tree + "/large"));
}

TEST(S3, Boto3OverHttp) {
  Cluster cluster({.code = small_code});
  expect_boto3_passes(Gateway(cluster),
                      {"Buckets", "Objects", "Listings", "Multipart", "Checksums", "Signatures"});
}

// Over HTTPS it sends aws-chunked bodies with trailers.
TEST(S3, Boto3OverHttpsAcrossARestartAndARepair) {
  Cluster cluster({.code = small_code});
  Gateway gateway(cluster, Gateway::Scheme::https);
  expect_boto3_passes(gateway, {"Checksums", "Story.test_begin"});
  gateway.restart();
  expect_boto3_passes(gateway, {"Story.test_finish"});
  repair_and_lean_on_newcomers(cluster);
  expect_boto3_passes(gateway, {"Story.test_read"});
}

class Uploads : public testing::Test {
 protected:
  Uploads() {
    cluster({"group", "add"});
    call("/bucket", {"--request", "PUT"});
  }

  std::string call(const std::string& path, const Words& flags = {}) const {
    return output_of(gateway.request(path, Words{"--fail-with-body"} + flags));
  }

  // Gives the path of the upload. Its first part is stored twice, and its last is never listed.
  std::string begin() const {
    const std::string answer = call("/bucket/key?uploads=", {"--request", "POST"});
    const size_t first = answer.find("<UploadId>") + 10;
    const std::string id = answer.substr(first, answer.find('<', first) - first);
    for (const auto& [number, bytes] : {std::pair{1, tail}, {1, head}, {3, tail}, {4, tail}}) {
      spit(cluster.files / "part", bytes);
      call(fmt::format("/bucket/key?partNumber={}&uploadId={}", number, id),
           {"--upload-file", cluster.files / "part"});
    }
    return "/bucket/key?uploadId=" + id;
  }

  void complete(const std::string& upload) const {
    call(upload,
         {"--data", fmt::format("<CompleteMultipartUpload><Part><PartNumber>1</"
                                "PartNumber><ETag>{}</ETag></Part><Part><PartNumber>3</"
                                "PartNumber><ETag>{}</ETag></Part></CompleteMultipartUpload>",
                                to_hex(md5(head)), to_hex(md5(tail)))});
  }

  // Of one node in each group.
  Words shards() const { return cluster.shards("node1") + cluster.shards("node7"); }
  void await_shards(size_t count) const {
    eventually(counted(count, "shard") + " are left", [&] { return shards().size() == count; });
  }

  const std::string head = seeded_bytes(5 * MiB, 1);
  const std::string tail = seeded_bytes(1000, 2);
  Cluster cluster{{.code = small_code, .spares = 6}};
  const Gateway gateway{cluster};
};

TEST_F(Uploads, TheCommandAndS3SeeTheSameObjects) {
  cluster.put("other/plain", 100000);
  EXPECT_TRUE(call("/other/plain") == cluster.objects["other/plain"]);
  EXPECT_THAT(call("/other"), HasSubstr(to_hex(md5(cluster.objects["other/plain"]))));
  EXPECT_THAT(call("/"), testing::ContainsRegex("<Name>bucket<.*<Name>other<"));

  complete(begin());
  const std::string whole = cluster.objects["bucket/key"] = head + tail;
  cluster.expect_intact();
  EXPECT_EQ(cluster.json({"ls"})[0]["size"], whole.size());
  EXPECT_EQ(cluster({"get", "bucket/key", "-", "--range",
                     fmt::format("{}-{}", head.size() - 5, head.size() + 4)}),
            whole.substr(head.size() - 5, 10));
  EXPECT_THAT(cluster
                  .attempt({"rm",
                            "\xff"
                            "bbucket"})
                  .err,
              HasSubstr("not UTF-8"));

  // All of it is in one group, so any k nodes of that have it.
  const Json holders = cluster.json({"stat", "bucket/key"})["shards"];
  cluster.kill({"controller"});
  const Words addresses = {cluster.address(holders[0]["node"]), cluster.address(holders[2]["node"]),
                           cluster.address(holders[5]["node"])};
  EXPECT_TRUE(cluster({"get", "bucket/key", "-", "--nodes", join(addresses, ",")}) == whole);
}

TEST_F(Uploads, PartsAreNotRewrittenAndGoWithTheirObjectEvenAfterARecovery) {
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
  EXPECT_TRUE(call("/bucket/key") == head + tail);
  cluster.put("bucket/key", 10);
  await_shards(2);
  complete(begin());
  cluster.remove("bucket/key");
  call(begin(), {"--request", "DELETE"});
  await_shards(1);
}

TEST_F(Uploads, OneThatIsAbandonedIsCollectedAndOneThatIsCompleteIsNot) {
  complete(begin());
  const std::string upload = begin();
  await_shards(8);
  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--upload-expiry", "1s"});
  await_shards(4);
  EXPECT_THAT(output_of(gateway.request(upload)), HasSubstr("NoSuchUpload"));
  EXPECT_TRUE(call("/bucket/key") == head + tail);
}

TEST_F(Uploads, ADeleteTakesJustTheKeyThatItsXmlSpells) {
  cluster.put("bucket/a", 10);
  cluster.put("bucket/folder/", 0);
  for (const std::string key : {"a<![CDATA[&b]]>", "a<!-- -->b", "a&#0;b"})
    output_of(gateway.request("/bucket?delete=", {"--data", "<Delete> <Object> <Key>" + key +
                                                                "</Key> </Object> </Delete>"}));
  cluster({"get", "-r", "bucket", cluster.files / "copy"});
  EXPECT_EQ(slurp(cluster.files / "copy/a"), cluster.objects["bucket/a"]);
  EXPECT_TRUE(std::filesystem::is_directory(cluster.files / "copy/folder"));
  call("/bucket?delete=", {"--data", "<Delete> <Object> <Key>a</Key> </Object> </Delete>"});
  EXPECT_EQ(cluster.json({"ls"}).size(), 1);
}

TEST_F(Uploads, ABodyThatIsCutShortOrAClusterThatIsDownStoresNothing) {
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
