// Tests of the Docker containers, the Debian package and a fresh clone. Each one rebuilds the
// project, so they are slow.
#include <nlohmann/json.hpp>

#include <algorithm>

#include "tests/support/shell.h"

namespace mendcast {
namespace {

using Json = nlohmann::json;

const std::string source = SOURCE_DIRECTORY;

// Runs a Bash script in `folder`, with a timeout that is long enough for a build. Returns its
// standard output.
std::string script(const Scratch& folder, const std::string& text) {
  const Outcome outcome =
      Job({"env", "-C", folder.path(), "bash", "-euo", "pipefail", "-c", text}).finish(40min);
  if (outcome.status != 0)
    throw std::runtime_error(text + " failed:\n" + outcome.out + outcome.err);
  return outcome.out;
}

class WithDocker : public testing::Test {
 protected:
  void SetUp() override {
    if (run({"docker", "info"}).status == 0) return;
    ASSERT_EQ(std::getenv("CI"), nullptr) << "CI needs Docker";
    GTEST_SKIP() << "this test needs Docker";
  }

  const Scratch folder;
  const std::string name = fmt::format("mendcast-test{}", getpid());
};

class Containers : public WithDocker {
 protected:
  void TearDown() override {
    if (!IsSkipped()) docker("down --purge");
  }

  std::string docker(const std::string& arguments, const std::string& settings = "") const {
    return script(folder,
                  settings + fmt::format(" COMPOSE_PROJECT_NAME={} MENDCAST_PORT=0 "
                                         "MENDCAST_HTTP_PORT=0 MENDCAST_S3_PORT=0 {}/run docker {}",
                                         name, source, arguments));
  }
};

TEST_F(Containers, TwoFailuresTriggerOneBroadcastRoundAndDataSurvivesDownAndUp) {
  EXPECT_THAT(docker(""), HasSubstr("same bytes"));
  const Json rounds = Json::parse(docker("mendcast rounds --json"));
  ASSERT_EQ(rounds.size(), 1);
  EXPECT_EQ(rounds[0]["strategy"], "broadcast");
  EXPECT_EQ(rounds[0]["outcome"], "done");
  EXPECT_THAT(rounds[0]["newcomers"].get<Words>(),
              testing::UnorderedElementsAre("node12", "node13"));
  EXPECT_EQ(script(folder, "docker run --rm --network none mendcast sh -c 'id -u; ls /key'"),
            "10001\n");

  const std::string bytes = seeded_bytes(MiB, 1);
  spit(folder / "my file", bytes);
  docker("mendcast put 'my file'");
  EXPECT_THAT(docker("add"), Mentions({"node14"}));
  docker("mendcast drain node5");
  docker("down");
  spit(folder / "up.log", docker("up"));
  spit(folder / "keys", docker("credentials"));
  const std::string answers = script(folder, R"sh(
    curl --silent --fail --noproxy 127.0.0.1 $(grep -o 'http://.*/$' up.log)metrics
    curl --silent --fail --noproxy 127.0.0.1 --aws-sigv4 aws:amz:us-east-1:s3 --user $(tr ' ' : <keys) \
      --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD' $(sed -n 's/^S3 is at \(.*\), with.*/\1/p' up.log)/)sh");
  EXPECT_THAT(answers, testing::AllOf(HasSubstr("mendcast_rounds_total"), HasSubstr("<Buckets>")));
  docker("mendcast get 'my file' copy --from node11,node12,node13,node14");
  EXPECT_TRUE(slurp(folder / "copy") == bytes);
  EXPECT_EQ(Json::parse(docker("mendcast ls --json")).size(), 2);
}

TEST_F(Containers, ClusterMigratesToThreeControllersSurvivesItsLeaderAndMigratesBack) {
  const auto leader = [&] {
    const Json all = Json::parse(docker("mendcast status --json"))["controllers"];
    EXPECT_EQ(all.size(), 3);
    const auto found =
        std::ranges::find_if(all, [](const Json& one) { return one["role"] == "leader"; });
    const std::string address = all.at(found - all.begin())["address"];
    return address.substr(0, address.find(':'));
  };
  const std::string bytes = seeded_bytes(MiB, 1);
  spit(folder / "file", bytes);
  docker("up");
  docker("mendcast put file alone");
  docker("up", "MENDCAST_CONTROLLERS=3");
  const std::string first = leader();
  docker("kill etcd1 node3 node7 " + first);
  docker("mendcast put file elected");
  docker("mendcast wait --rounds 1");
  EXPECT_NE(leader(), first);

  docker("up", "MENDCAST_CONTROLLERS=1");
  EXPECT_EQ(Json::parse(docker("mendcast status --json"))["controllers"].size(), 1);
  for (const std::string object : {"alone", "elected"})
    EXPECT_TRUE(docker("mendcast get " + object + " -") == bytes);
}

using Package = WithDocker;

TEST_F(Package, InstallsOnABareDebianAndRunsTheDemo) {
  spit(folder / "Dockerfile",
       "ARG BASE\nFROM $BASE\nCOPY *.deb /\nRUN apt-get update -qq && apt-get install -y -qq "
       "--no-install-recommends /*.deb systemd man-db\n");
  const std::string output = script(folder, fmt::format(R"(
    cp $({0}/run package) .
    docker build --quiet --network host --build-arg BASE=$({0}/docker/base-image.sh) --tag {1} .
    trap 'docker rmi {1}' EXIT
    docker run --rm --network none {1} bash -ec '
      mendcast demo
      systemd-analyze verify --man=no mendcast-node.service mendcast-controller.service mendcast-gateway.service
      for daemon in node controller gateway; do
        mendcast-$daemon --config <(dpkg --fsys-tarfile /*.deb | tar -xO ./usr/share/doc/mendcast/examples/$daemon.conf) 2>&1 || true
      done
      dpkg --fsys-tarfile /*.deb | tar -xO ./usr/share/man/man1/mendcast.1.gz | gunzip | man -l -
      source /usr/share/bash-completion/completions/mendcast
      COMP_WORDS=(mendcast cluster ki) COMP_CWORD=2
      _mendcast
      echo "completes to $COMPREPLY"')",
                                                        source, name));
  for (const char* text : {"same bytes", "mendcast cluster kill", "completes to kill"})
    EXPECT_THAT(output, HasSubstr(text));
  // Each daemon accepts its example configuration, and then asks for a key.
  for (const char* daemon : {"mendcast-node:", "mendcast-controller:", "mendcast-gateway:"})
    EXPECT_THAT(output, Mentions({daemon, "--key-file", "--help"}));
}

TEST(Clone, BuildsInstallsAndRunsTheDemoAndTheExample) {
  if (run({"unshare", "-Urn", "true"}).status != 0 ||
      run({"git", "-C", source, "rev-parse"}).status != 0) {
    ASSERT_EQ(std::getenv("CI"), nullptr) << "CI needs namespaces and a git checkout";
    GTEST_SKIP() << "this test needs user namespaces and a git checkout";
  }
  const Scratch folder;
  const std::string output = script(folder, fmt::format(R"sh(
    git clone --quiet file://{} clone
    clone/run build
    cmake --install clone/build --prefix prefix
    cp -r clone/examples/hello .
    rm -rf clone
    cmake -S hello -B hello/build -G Ninja -DCMAKE_PREFIX_PATH=$PWD/prefix
    cmake --build hello/build
    export PATH=$PWD/prefix/bin:$PATH:/usr/sbin MENDCAST_HOME=$PWD/cluster
    unshare -Urn bash -ec '
      ip link set lo up
      mendcast demo
      trap "mendcast cluster down" EXIT
      mendcast cluster up
      echo there and back | hello/build/hello $(cat cluster/controller/address) cluster/cluster.key')sh",
                                                        source));
  EXPECT_THAT(output, HasSubstr("same bytes"));
  EXPECT_THAT(output, HasSubstr("there and back\n"));
}

}  // namespace
}  // namespace mendcast
