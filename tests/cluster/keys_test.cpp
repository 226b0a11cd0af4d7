// Tests of encryption at rest, and of changing the data key and the cluster key.
#include <gmock/gmock.h>

#include <csignal>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/rpc/connection.h"
#include "mendcast/client.h"
#include "tests/support/gateway.h"

namespace mendcast {
namespace {

Source source_of(std::string_view text) {
  return [text](std::span<std::byte> into) mutable {
    const size_t count = text.copy(reinterpret_cast<char*>(into.data()), into.size());
    text.remove_prefix(count);
    return Result<size_t>(count);
  };
}

class DataKey : public testing::Test {
 protected:
  void put_encrypted(const std::string& name, const std::string& content) {
    spit(cluster.files / "plain", cluster.objects[name] = content);
    cluster(Words{"put", cluster.files / "plain", name} + key);
  }

  Cluster cluster{{.code = small_code}};
  const Words key = cluster.data_key();
};

TEST_F(DataKey, Boto3NoticesNoDifference) {
  const Gateway gateway(cluster, Gateway::Scheme::http, key);
  const Gateway other(cluster, Gateway::Scheme::http, key, 7491);
  gateway.expect_passes("boto3_test.py",
                        {"Buckets", "Objects", "Listings", "Multipart", "Checksums", "Conditions"},
                        {"HAS_DATA_KEY=1", "OTHER_URL=" + other.url()});
}

TEST_F(DataKey, DisksHoldNoContentOrDigestAndRepairAndMovesNeedNoKey) {
  std::string secret;
  for (int i = 0; i < 50'000; ++i) secret += "a secret sentence. ";
  put_encrypted("bucket/large", secret);
  put_encrypted("bucket/small", secret.substr(0, 40));
  put_encrypted("bucket/empty", "");
  const Gateway gateway(cluster, Gateway::Scheme::http, key);
  output_of(
      gateway.completion(gateway.begin_upload("/bucket/parts", {{1, secret}}), {{1, secret}}));
  gateway.call("/bucket/copy", {"--request", "PUT", "--header", "x-amz-copy-source: bucket/parts"});
  cluster.objects["bucket/parts"] = cluster.objects["bucket/copy"] = secret;

  cluster.replace(nodes({1, 2}));
  cluster.add(6);
  cluster({"group", "add"});
  cluster({"group", "drain", "1"});
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  cluster.expect_intact(key);
  EXPECT_EQ(cluster(Words{"get", "bucket/large", "-", "--range", "16360-16399"} + key),
            secret.substr(16360, 40));
  EXPECT_EQ(cluster.json(Words{"stat", "bucket/large"} + key)["sha256"], to_hex(sha256(secret)));
  EXPECT_EQ(cluster.json({"stat", "bucket/large"})["size"], secret.size());
  EXPECT_TRUE(fails_with(cluster.attempt({"get", "bucket/large", "-"}), ErrorKind::denied,
                         {"--data-key-file"}));
  for (const std::string& path : files_under(cluster.files / "data")) {
    const std::string stored = slurp(path);
    for (const std::string& telling :
         {secret.substr(0, 19), md5(secret), sha256(secret), md5(md5(secret))})
      EXPECT_EQ(stored.find(telling), std::string::npos) << path;
  }

  Words addresses;
  for (const std::string& name : cluster.nodes_that_are("active"))
    addresses.push_back(cluster.address(name));
  cluster.kill({"controller"});
  cluster.expect_intact(key + Words{"--nodes", join(addresses, ",")});
}

TEST_F(DataKey, RekeyRetiresTheOldKeyWithoutTouchingAShard) {
  const Gateway gateway(cluster, Gateway::Scheme::http, key);
  gateway.call("/bucket",
               {"--request", "PUT", "--header", "x-amz-bucket-object-lock-enabled: true"});
  spit(cluster.files / "held", "under a hold");
  gateway.call("/bucket/key", {"--upload-file", cluster.files / "held", "--header",
                               "x-amz-object-lock-legal-hold: ON"});
  output_of(
      gateway.completion(gateway.begin_upload("/bucket/key", {{1, "parts"}}), {{1, "parts"}}));
  const std::string open_upload = gateway.begin_upload("/bucket/open", {{1, "open"}});
  put_encrypted("large", seeded_bytes(MiB, 1));
  cluster.await_health();
  const std::string listing = gateway.call("/bucket?versions=");
  const Words shards = cluster.shards("node1");

  const std::string old_key = slurp(key[1]), new_key = slurp(cluster.data_key("new.key")[1]);
  EXPECT_TRUE(fails_with(cluster.attempt(Words{"rekey"} + cluster.data_key("new.key")),
                         ErrorKind::denied, {"lacks"}));
  spit(key[1], new_key + old_key);
  EXPECT_THAT(cluster(Words{"rekey"} + key), Mentions({"moved", "5"}));
  spit(key[1], new_key);
  gateway.process().signal(SIGHUP);
  eventually("the gateway has the new key",
             [&] { return mentions(gateway.log(), {"data key", "in use"}); });

  EXPECT_EQ(cluster.shards("node1"), shards);
  EXPECT_EQ(gateway.call("/bucket?versions="), listing);
  const std::string held = "/bucket/key?versionId=" + texts_of(listing, "VersionId").at(1);
  EXPECT_EQ(gateway.call(held), "under a hold");
  EXPECT_THAT(gateway.call(held, {"--head"}), HasSubstr("x-amz-object-lock-legal-hold: ON"));
  output_of(gateway.completion(open_upload, {{1, "open"}}));
  cluster.objects.insert({{"bucket/key", "parts"}, {"bucket/open", "open"}});
  cluster.expect_intact(key);
  spit(key[1], old_key);
  EXPECT_TRUE(fails_with(cluster.attempt(Words{"get", "large", "-"} + key), ErrorKind::denied,
                         {"another data key"}));
}

TEST_F(DataKey, LibraryEncryptsAndAGatewayWithoutTheKeyRefuses) {
  const std::string cluster_key = cluster.files / "key";
  EXPECT_TRUE(fails_with(Client::connect(cluster.controller_list(), cluster_key, cluster_key),
                         ErrorKind::invalid, {"cluster key"}));
  Client client = must(Client::connect(cluster.controller_list(), cluster_key, key[1]));
  EXPECT_EQ(must(client.put("bucket/key", source_of("content"))).sha256, to_hex(sha256("content")));
  EXPECT_TRUE(
      succeeds(client.put_if({to_hex(md5("content"))}, "bucket/key", source_of("changed"))));
  EXPECT_EQ(cluster(Words{"get", "bucket/key", "-"} + key), "changed");

  const Gateway keyless(cluster);
  EXPECT_EQ(texts_of(output_of(keyless.request("/bucket/key")), "Code"), Words{"AccessDenied"});
  cluster.put("bucket/plain", 1000);
  const Gateway gateway(cluster, Gateway::Scheme::http, key, 7491);
  gateway.call("/bucket/plain", {"--request", "PUT", "--header", "x-amz-copy-source: bucket/plain",
                                 "--header", "x-amz-server-side-encryption: AES256"});
  EXPECT_EQ(cluster.json({"stat", "bucket/plain"})["encrypted"], true);

  gateway.call("/bucket?encryption=",
               {"--request", "PUT", "--data",
                "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault><"
                "SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule></"
                "ServerSideEncryptionConfiguration>"});
  EXPECT_TRUE(fails_with(cluster.attempt({"put", cluster_key, "bucket/refused"}),
                         ErrorKind::invalid, {"--data-key-file"}));
  const std::string data_key = slurp(key[1]);
  spit(key[1], slurp(cluster_key));
  gateway.process().signal(SIGHUP);
  eventually("the gateway has refused the file",
             [&] { return mentions(gateway.log(), {"old data key", "cluster key"}); });
  spit(key[1], data_key);
  cluster.expect_intact(key);
}

class NewClusterKey : public testing::TestWithParam<int> {};

TEST_P(NewClusterKey, IsPhasedInWhileClientsWorkAndEndsTheOldKeysConnections) {
  const int etcd_members = GetParam();
  Cluster cluster(
      {.code = small_code, .controllers = 1 + etcd_members, .etcd_members = etcd_members});
  const Gateway gateway(cluster);
  const std::string path = cluster.files / "key", old_key = slurp(path),
                    new_key = slurp(cluster.data_key()[1]);
  Client library = must(Client::connect(cluster.controller_list(), path));
  spit(cluster.files / "stolen", old_key);
  const ClusterKey stolen = must(load_key(cluster.files / "stolen"));
  const auto thief = must(Connection::open(cluster.address("node1"), stolen));
  cluster.put("bucket/first", 1000);

  Words daemons = cluster.running();
  std::erase_if(daemons, [](const std::string& name) { return name.starts_with("etcd"); });
  const auto reloads_in = [](const std::string& log) {
    return std::ranges::count_if(split_lines(log), [](const std::string& line) {
      return mentions(line, {"settings", "reloaded"});
    });
  };
  int step = 0;
  for (const std::string& keys : {old_key + new_key, new_key + old_key, new_key}) {
    EXPECT_FALSE(thief->stream().is_closed_by_peer());
    spit(path, keys);
    ++step;
    gateway.process().signal(SIGHUP);
    cluster.signal(daemons, SIGHUP);
    eventually("the gateway has reloaded", [&] { return reloads_in(gateway.log()) == step; });
    for (const std::string& name : daemons) {
      eventually(name + " has reloaded", [&] { return reloads_in(cluster.log(name)) == step; });
      cluster.put(fmt::format("bucket/{}-{}", step, name), 1000);
    }
    gateway.call("/bucket/first");
  }

  eventually("the thief is cut off", [&] { return thief->stream().is_closed_by_peer(); });
  EXPECT_TRUE(fails_with(Connection::open(cluster.address("node1"), stolen), ErrorKind::denied));
  EXPECT_TRUE(succeeds(library.stat("bucket/first")));
  if (etcd_members > 0) {
    const std::string leader = cluster.await_leader();
    cluster.kill({leader});
    cluster.start({leader});
    cluster.await_leader();
    cluster.await_health();
  }
  cluster.replace(nodes({1, 2}));
  cluster.expect_intact();
}

INSTANTIATE_TEST_SUITE_P(Controllers, NewClusterKey, testing::Values(0, 1),
                         [](const auto& members) {
                           return members.param == 0 ? "Alone" : "OnEtcd";
                         });

}  // namespace
}  // namespace mendcast
