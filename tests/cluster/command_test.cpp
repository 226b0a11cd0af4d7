// Tests of the command-line programs and the client library, from a user's point of view.
#include <csignal>
#include <cstring>

#include "common/base/file.h"
#include "mendcast/client.h"
#include "tests/support/cluster.h"

namespace mendcast {
namespace {

// Runs a command that must fail and print nothing on standard output.
void expect_error(const Words& command, ErrorKind kind, const Words& tokens) {
  const Outcome outcome = run(with_json_errors(command));
  EXPECT_TRUE(fails_with(outcome, kind, tokens));
  EXPECT_EQ(outcome.out, "");
}

bool any_process_mentions(const std::string& text) {
  bool found = false;
  must(list_directory("/proc", [&](std::string_view pid) {
    const Result<std::string> line = read_file(fmt::format("/proc/{}/cmdline", pid), 64 * KiB);
    found = found || (line && line->find(text) != std::string::npos);
  }));
  return found;
}

TEST(Command, DemoRunsToTheEndAndCleansUp) {
  const Scratch temporary;
  const std::string output = output_of({"env", "TMPDIR=" + temporary.path(), "mendcast", "demo",
                                        std::string(SOURCE_DIRECTORY) + "/run"});
  EXPECT_THAT(output, Mentions({"kill -9", "1 of 2"}));
  EXPECT_THAT(output, HasSubstr("same bytes"));
  EXPECT_EQ(shell("ls -A " + temporary.path()), "");
  EXPECT_FALSE(any_process_mentions(temporary.path()));
}

TEST(Command, InterruptedDemoCleansUp) {
  const Scratch temporary;
  Job demo({"env", "TMPDIR=" + temporary.path(), "mendcast", "demo"});
  eventually("the daemons run", [&] { return demo.output_so_far().starts_with("1."); });
  EXPECT_TRUE(any_process_mentions(temporary.path()));
  demo.process().signal(SIGINT);
  EXPECT_EQ(demo.finish().status, 1);
  EXPECT_EQ(shell("ls -A " + temporary.path()), "");
  EXPECT_FALSE(any_process_mentions(temporary.path()));
}

TEST(Command, LocalClusterKeepsItsDataAcrossDownAndUp) {
  const Scratch home;
  EXPECT_EQ(shell(fmt::format(R"sh(
    export MENDCAST_HOME={}/cluster
    trap 'mendcast cluster down --purge >&2' EXIT
    {{
      mendcast keygen $MENDCAST_HOME.key
      mendcast cluster up --code {} --data-key-file $MENDCAST_HOME.key
      echo hello | mendcast put - greeting
      mendcast cluster kill node1 node2
      mendcast wait --rounds 1
      mendcast cluster kill controller
      mendcast cluster start controller node1
      mendcast cluster add
      mendcast cluster down
      ! mendcast cluster up --code n=5,k=3,d=3,r=2 || exit 1
      mendcast cluster up >$MENDCAST_HOME.said
      curl --silent --noproxy 127.0.0.1 --fail $(grep -o 'http://.*/$' $MENDCAST_HOME.said)healthz
      curl --silent --noproxy 127.0.0.1 $(sed -n 's/^S3 is at \(.*\), with.*/\1/p' $MENDCAST_HOME.said) | grep AccessDenied
      grep -a -e --data-key-file /proc/$(cut -d ' ' -f 1 $MENDCAST_HOME/gateway.pid)/cmdline
      rm $MENDCAST_HOME.said $MENDCAST_HOME.key
    }} >&2
    mendcast get greeting - --from node3,node7,node8)sh",
                              home.path(), small_code)),
            "hello\n");
  EXPECT_EQ(shell("ls -A " + home.path()), "");
  EXPECT_FALSE(any_process_mentions(home.path()));
}

TEST(Command, RangeReadsReturnExactlyTheRequestedBytes) {
  Cluster cluster;
  cluster.put("object", 3 * default_stripe_bytes + 17);
  const std::string& bytes = cluster.objects["object"];
  const size_t stripe = default_stripe_bytes;
  for (const auto& [first, last] : {std::pair<size_t, size_t>{0, 0},
                                    {5, stripe - 1},
                                    {stripe - 1, stripe},
                                    {stripe, 3 * stripe + 3},
                                    {bytes.size() - 1, 10 * stripe}}) {
    EXPECT_TRUE(cluster({"get", "object", "-", "--range", fmt::format("{}-{}", first, last)}) ==
                bytes.substr(first, last - first + 1))
        << first;
  }
  expect_error(cluster.command({"get", "object", "-", "--range", "9999999-"}), ErrorKind::conflict,
               {"9999999"});
  expect_error(cluster.command({"get", "object", "-", "--range", "9-3"}), ErrorKind::invalid,
               {"9-3", "0-1023"});
}

TEST(Command, ErrorsNameTheCauseAndTheRemedy) {
  Cluster cluster({.code = small_code});
  const Words elsewhere = {"--listen", "127.0.0.1:0", "--data", cluster.files / "other"};
  const Words controller =
      Words{"mendcast-controller", "--key-file", cluster.files / "key"} + elsewhere;
  expect_error(controller + Words{"--code", "n=11,k=4,d=3,r=2"}, ErrorKind::invalid,
               {"d=3", "k=4"});
  expect_error(controller + Words{"--code", "n=10,k=4,d=9,r=2"}, ErrorKind::invalid,
               {"n=10", "11"});
  expect_error(controller + Words{"--code", "n=32,k=16,d=30,r=2"}, ErrorKind::invalid,
               {"n=32", "groups"});
  expect_error(cluster.command_for("node1"), ErrorKind::conflict,
               {cluster.data("node1"), "--data"});
  expect_error({"mendcast-controller", "--key-file", cluster.files / "key", "--data",
                cluster.files / "other", "--listen", cluster.address("controller")},
               ErrorKind::io, {"Address already in use", "port"});
  expect_error(cluster.command({"get", "nothing", cluster.files / "out"}), ErrorKind::not_found,
               {"mendcast ls"});
  EXPECT_FALSE(exists(cluster.files / "out"));
  // Without MENDCAST_ERROR_FORMAT, an error is one line of plain text.
  EXPECT_THAT(run(cluster.command({"get", "nothing", "-"})).err,
              testing::MatchesRegex("mendcast: [^\n]*mendcast ls[^\n]*\n"));
  expect_error(cluster.command({"get"}), ErrorKind::invalid, {"NAME", "mendcast get --help"});
  expect_error({"mendcast", "keygen", cluster.files / "key"}, ErrorKind::conflict,
               {cluster.files / "key"});

  expect_error({"mendcast", "ls", "--controller", cluster.address("node1"), "--key-file",
                cluster.files / "key"},
               ErrorKind::conflict, {"a node"});
  expect_error(cluster.command({"get", "x", "-", "--nodes", cluster.address("controller")}),
               ErrorKind::conflict, {"a controller"});

  output_of({"mendcast", "keygen", cluster.files / "wrong"});
  const Words wrong_key = {"--controller", cluster.address("controller"), "--key-file",
                           cluster.files / "wrong"};
  expect_error(Words{"mendcast", "ls"} + wrong_key, ErrorKind::denied, {"--key-file"});
  expect_error(Words{"mendcast-node"} + wrong_key + elsewhere, ErrorKind::denied, {"--key-file"});

  cluster.kill({"controller"});
  expect_error(cluster.command({"ls"}), ErrorKind::unavailable, {"--controller"});
  expect_error(cluster.command_for("controller") + Words{"--point", "min-bandwidth"},
               ErrorKind::conflict, {"--code", "--point"});
}

TEST(Command, FlagsOverrideTheEnvironmentWhichOverridesTheConfigFile) {
  Cluster cluster({.code = small_code, .spares = 0});
  // An empty group would move one of its slots to the new host, so store an object.
  cluster.put("any", 1);
  const std::string config = cluster.files / "node.conf";
  spit(config, fmt::format("\xef\xbb\xbf# saved by Notepad\r\ncontroller = {}\r\n key_file= \"{}\" "
                           "\r\nlisten=127.0.0.1:0\r\nname=file\r\nhost=file\r\ndata=/nowhere\r\n",
                           cluster.address("controller"), cluster.files / "key"));
  Job node({"env", "MENDCAST_NAME=environment", "MENDCAST_DATA=/nowhere", "mendcast-node",
            "--config", config, "--data", cluster.files / "own"});
  cluster.await_state({"environment"}, "spare");
  EXPECT_EQ(cluster.node("environment")["host"], "file");
  node.process().signal(SIGTERM);
  EXPECT_EQ(node.finish().status, 0);

  spit(config, "name = a\nlisten_on = 127.0.0.1:0\n");
  expect_error({"mendcast-node", "--config", config}, ErrorKind::invalid,
               {"line 2", "'listen-on'"});
}

TEST(Command, InvalidCodeInAConfigFileIsReportedWithItsLine) {
  const Scratch home;
  const std::string config = home / "controller.conf";
  const Words controller = {"mendcast-controller", "--config", config,        "--listen",
                            "127.0.0.1:0",         "--data",   home / "data", "--key-file",
                            home / "no-key"};
  for (const auto& [lines, line, culprit] :
       {std::tuple{"code = n=11,k=4,d=3,r=2", "line 2", "d=3"},
        {"code = n=32,k=16,d=30,r=2", "line 2", "n=32"},
        {"code = n=6,k=3,d=4,r=2\npoint = max", "line 3", "'max'"}}) {
    spit(config, fmt::format("# ours\n{}\n", lines));
    expect_error(controller, ErrorKind::invalid, {config + ": " + line, culprit});
    expect_error({"env", "MENDCAST_HOME=" + home.path(), "mendcast", "cluster", "up"},
                 ErrorKind::invalid, {config + ": " + line, culprit});
  }
  spit(config, "# ours\n\n# too\nSTRATEGY = bogus\n");
  expect_error({"env", "MENDCAST_HOME=" + home.path(), "mendcast", "cluster", "up"}, ErrorKind::io,
               {config + ": line 4", "bogus"});
  spit(config, "code = nonsense\n");
  expect_error(controller + Words{"--code", small_code}, ErrorKind::io, {"no-key"});
}

TEST(Command, NonUtf8NameIsRejectedBeforeItReachesProtobuf) {
  Cluster cluster({.code = small_code, .spares = 0});
  for (const Words& command : {Words{"drain", "n\xff"}, {"forget", "n\xff"}}) {
    const Outcome outcome = cluster.attempt(command);
    EXPECT_TRUE(fails_with(outcome, ErrorKind::invalid, {R"('n\xff')", "UTF-8"}));
    EXPECT_EQ(outcome.out, "");
    EXPECT_THAT(outcome.err, Not(HasSubstr("protobuf")));
  }
  for (const char* flag : {"--name", "--host"})
    expect_error(cluster.command_for("node7") + Words{flag, "n\xff"}, ErrorKind::invalid, {flag});
}

TEST(Command, RecursiveRemoveDeletesOnlyObjectsUnderThePrefix) {
  Cluster cluster({.code = small_code, .spares = 0});
  for (size_t i = 0; i <= limits::page_entries; ++i)
    spit(cluster.files / fmt::format("tree/{}/{}", i % 3, i), "ab");
  cluster({"put", "-r", cluster.files / "tree", "logs"});
  for (const char* name : {"logs", "logs2/a", "log"}) cluster.put(name, 10);

  expect_error(cluster.command({"rm", "-r", ""}), ErrorKind::invalid, {"prefix", "mendcast ls"});
  EXPECT_EQ(cluster.json({"rm", "-r", "logs"}), (Json{{"objects", limits::page_entries + 1},
                                                      {"bytes", 2 * (limits::page_entries + 1)}}));
  cluster.expect_intact();
  expect_error(cluster.command({"rm", "-r", "logs/"}), ErrorKind::not_found,
               {"'logs/'", "mendcast ls"});
  expect_error(cluster.command({"rm", "-r", "logs"}), ErrorKind::not_found, {"'logs'", "-r"});
}

TEST(Command, PutWarnsWhenSomeNodesMissedIt) {
  Cluster cluster({.code = small_code, .spares = 0});
  spit(cluster.files / "tree/a", "a");
  const std::vector<Words> puts = {{"put", cluster.files / "tree/a"},
                                   {"put", "-r", cluster.files / "tree"}};
  for (const Words& put : puts) EXPECT_EQ(cluster.attempt(put).err, "");
  cluster.kill(nodes({1, 2}));
  for (const Words& put : puts) {
    const Outcome outcome = cluster.attempt(put);
    EXPECT_EQ(outcome.status, 0);
    // The object is on 4 of the 6 nodes, and survives the loss of 1 more.
    EXPECT_THAT(outcome.err, Mentions({"4", "6", "1", "mendcast status"}));
  }
  EXPECT_EQ(
      run(Words{"sh", "-c", R"(exec "$@" 2>/dev/full)", "sh"} + cluster.command(puts[0])).status,
      0);
}

TEST(Command, PlanAndSimulateNeedNoCluster) {
  const Scratch folder;
  const Json plan = Json::parse(output_of(
      {"mendcast", "plan", "--code", "n=11,k=4,d=9,r=2", "--svg", folder / "curve.svg", "--json"}));
  EXPECT_EQ(plan["capacity"], 28);
  EXPECT_DOUBLE_EQ(plan["strategies"]["cooperative"]["tau"], 10.0 / 28);
  EXPECT_EQ(plan["curve"].back()["tau_fraction"], "9/32");
  EXPECT_THAT(slurp(folder / "curve.svg"), HasSubstr("cooperative, r=2"));
  EXPECT_THAT(output_of({"mendcast", "plan", "--point", "min-bandwidth"}),
              HasSubstr("alpha=7,beta=2"));

  const Json result = Json::parse(output_of({"mendcast", "simulate", "--rounds", "20", "--rule",
                                             "random", "--dot", folder / "flow.dot", "--json"}));
  EXPECT_EQ(result["min_cut"], 28);
  EXPECT_LT(result["worst_rank"], 28);
  EXPECT_THAT(slurp(folder / "flow.dot"), HasSubstr("In51 -> Out51 [label=7]"));
}

TEST(Library, PutsGetsListsAndRemoves) {
  const Cluster cluster({.code = small_code});
  Client client = must(Client::connect("127.0.0.1:7500", cluster.files / "key"));
  const std::string bytes = seeded_bytes(500000, 1);
  std::string_view rest = bytes;
  const Source in_small_pieces = [&](std::span<std::byte> into) -> Result<size_t> {
    const size_t count = std::min({rest.size(), into.size(), size_t{777}});
    std::memcpy(into.data(), rest.data(), count);
    rest.remove_prefix(count);
    return count;
  };
  must(client.put("a/b", in_small_pieces, {.metadata = {{"type", "noise"}}}));
  const Source failing = [](std::span<std::byte>) -> Result<size_t> {
    return Error{ErrorKind::io, "the tape snapped"};
  };
  EXPECT_EQ(client.put("a/b", failing).error().message, "the tape snapped");

  std::string fetched;
  const Sink keep = [&](std::span<const std::byte> part) {
    fetched.append(reinterpret_cast<const char*>(part.data()), part.size());
    return Result<>();
  };
  EXPECT_EQ(must(client.get("a/b", keep, {.offset = 10})).metadata.at("type"), "noise");
  EXPECT_TRUE(fetched == bytes.substr(10));
  EXPECT_EQ(must(client.list("a/")).at(0).size, bytes.size());
  EXPECT_THAT(must(client.list("a/", "a/b")), testing::IsEmpty());
  must(client.remove("a/b"));
  EXPECT_EQ(client.stat("a/b").error().kind, ErrorKind::not_found);
}

}  // namespace
}  // namespace mendcast
