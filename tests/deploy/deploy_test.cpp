// Tests of the Docker containers, the Debian package and a fresh clone. Each one rebuilds the
// project, so they are slow.
#include <nlohmann/json.hpp>

#include <algorithm>
#include <set>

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

// Builds an image of a bare Debian with the package and systemd.
class Package : public WithDocker {
 protected:
  void TearDown() override {
    run({"docker", "rm", "--force", name});
    run({"docker", "rmi", name});
  }

  void build_image() const {
    spit(folder / "Dockerfile",
         "ARG BASE\nFROM $BASE\nCOPY *.deb /\nRUN apt-get update -qq && apt-get install -y -qq "
         "--no-install-recommends /*.deb systemd man-db\n");
    script(folder, fmt::format(R"(
      cp $({0}/run package) .
      docker build --quiet --network host --build-arg BASE=$({0}/docker/base-image.sh) --tag {1} .)",
                               source, name));
  }
};

TEST_F(Package, InstallsOnABareDebianAndRunsTheDemo) {
  build_image();
  const std::string output = script(folder, fmt::format(R"(
    docker run --rm --network none {} bash -ec '
      mendcast demo
      systemd-analyze verify --man=no mendcast-node.service mendcast-node@disk1.service \
        mendcast-controller.service mendcast-gateway.service
      for daemon in node controller gateway; do
        mendcast-$daemon --config <(dpkg --fsys-tarfile /*.deb | tar -xO ./usr/share/doc/mendcast/examples/$daemon.conf) 2>&1 || true
      done
      dpkg --fsys-tarfile /*.deb | tar -xO ./usr/share/man/man1/mendcast.1.gz | gunzip | man -l -
      source /usr/share/bash-completion/completions/mendcast
      COMP_WORDS=(mendcast cluster ki) COMP_CWORD=2
      _mendcast
      echo "completes to $COMPREPLY"')",
                                                        name));
  for (const char* text : {"same bytes", "mendcast cluster kill", "completes to kill"})
    EXPECT_THAT(output, HasSubstr(text));
  // Each daemon accepts its example configuration, and then asks for a key.
  for (const char* daemon : {"mendcast-node:", "mendcast-controller:", "mendcast-gateway:"})
    EXPECT_THAT(output, Mentions({daemon, "--key-file", "--help"}));
}

TEST_F(Package, SystemdRunsANodeForEachDiskAndReloadsTheController) {
  build_image();
  // systemd needs a writable cgroup tree, and mount namespaces for the units' sandboxes.
  const Outcome boot = run({"bash", "-ec", R"sh(
    docker run --detach --name $0 --hostname store --network none --cgroupns private --tmpfs /run \
      --cap-add SYS_ADMIN --security-opt apparmor=unconfined --env container=docker \
      $(printf -- '--tmpfs /srv/mendcast/disk%d ' {1..8}) $0 \
      sh -c 'mount -o remount,rw /sys/fs/cgroup && mount --make-rshared / && exec /lib/systemd/systemd'
    docker exec $0 timeout 40 sh -c 'until systemctl is-active multi-user.target; do sleep 0.2; done')sh",
                            name});
  if (boot.status != 0) GTEST_SKIP() << "systemd does not start in a container here: " << boot.err;
  spit(folder / "steps", R"sh(
    trap 'journalctl --no-pager --lines 60 >&2' ERR
    await() { timeout 60 bash -c "until $1; do sleep 0.2; done" >&2; }
    export MENDCAST_CONTROLLER=127.0.0.1:7400 MENDCAST_KEY_FILE=/etc/mendcast/cluster.key
    cd /etc/mendcast
    mendcast keygen cluster.key >&2
    for daemon in node controller; do
      dpkg --fsys-tarfile /*.deb | tar -xO ./usr/share/doc/mendcast/examples/$daemon.conf >$daemon.conf
    done
    sed -i -e 's/^code = .*/code = n=6,k=3,d=4,r=2/' -e '/^tolerate/d' controller.conf
    systemctl enable --now mendcast-controller mendcast-node@disk{1..8}
    await 'mendcast put /usr/bin/mendcast program'
    await '[[ $(mendcast status | grep -c ^store-disk) == 8 ]]'

    for disk in $(mendcast stat program | grep -o 'disk[0-9]' | head -2); do
      systemctl stop mendcast-node@$disk
    done
    sed -i 's/^fail-after = .*/fail-after = 3s/' controller.conf
    systemctl reload mendcast-controller
    mendcast wait --rounds 1 --timeout 60s >&2
    mendcast get program - | cmp - /usr/bin/mendcast
    mendcast status --json)sh");
  const Json status = Json::parse(script(folder, "docker exec -i " + name + " bash -eE <steps"));
  std::set<std::string> addresses;
  for (const Json& node : status["nodes"]) addresses.insert(node["address"]);
  EXPECT_EQ(addresses.size(), 8);
  EXPECT_EQ(status["health"], "healthy");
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
