// Tests of the controller's dashboard and metrics. Screenshots are saved in build/screenshots.
#include <sys/socket.h>

#include "common/base/units.h"
#include "common/rpc/connect.h"
#include "common/rpc/socket.h"
#include "tests/support/browser.h"

namespace mendcast {
namespace {

const std::string web_address = "127.0.0.1:7480";
const std::string web = "http://" + web_address;

std::string fetch(const std::string& path) { return output_of(curl({"--fail", web + path})); }

double metric(const std::string& sample) {
  const std::string all = fetch("/metrics");
  const size_t at = all.find("\nmendcast_" + sample + " ");
  if (at == std::string::npos) throw std::runtime_error("there is no metric " + sample);
  return std::stod(all.substr(all.find(' ', at)));
}

// Checks that the page fits a phone's width in dark mode and a desktop's width in light mode, and
// saves a screenshot of each.
void check_layout_and_capture(const Browser& browser, const std::string& name) {
  for (const auto& [width, scheme] : {std::pair{375, "dark"}, {1240, "light"}}) {
    browser.emulate(width, scheme);
    eventually("the page fits its window", [&] {
      return browser.evaluate(
          "document.documentElement.scrollWidth <= innerWidth && "
          "[...document.querySelectorAll('#curves > svg')].every((s) => s.clientWidth === "
          "s.parentNode.clientWidth)");
    });
    EXPECT_EQ(
        browser.evaluate("getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0] < 128"),
        std::string(scheme) == "dark");
    browser.screenshot(fmt::format("{}/screenshots/{}-{}.png", BUILD_DIRECTORY, name, scheme));
  }
}

TEST(Dashboard, ShowsAClusterFailingAndBeingRepaired) {
  const Browser browser;
  Cluster cluster({.spares = 3,
                   .fail_after = "5s",
                   .flags = {"--http", web_address, "--repair-rate", "16Mbit"},
                   .faulty_disks = true});
  cluster.put("object", 64 * MiB);
  browser.open(web);
  browser.await_text("#health", "Healthy");
  EXPECT_EQ(browser.evaluate("document.querySelectorAll('.group .node.active').length"), 11);
  EXPECT_EQ(browser.evaluate("document.querySelectorAll('#spares .node.spare').length"), 3);

  cluster.kill({"node3"});
  browser.await_text("#activity", "1 of 2");
  EXPECT_THAT(browser.text("#health"), HasSubstr("Degraded"));
  EXPECT_THAT(browser.text(".group .node.failed"), HasSubstr("node3"));
  check_layout_and_capture(browser, "degraded");

  cluster.kill({"node7"});
  browser.await_text("#health", "Repairing");
  eventually("the round is well under way",
             [&] { return browser.evaluate("document.querySelector('progress').value") > 0.2; });
  EXPECT_THAT(browser.text(".pace"), testing::ContainsRegex("\n[0-9.]+ MiB/s\n[^\n]+\n[0-9.]+ s"));
  EXPECT_EQ(browser.evaluate("['helper', 'newcomer', 'flow'].map((c) => "
                             "document.querySelectorAll('.traffic .' + c).length)"),
            Json({9, 2, 11}));
  check_layout_and_capture(browser, "repairing");

  browser.await_text("#health", "Healthy");
  browser.await_text("#rounds summary", "broadcast, done: 64.0 MiB");
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(browser.text("[data-figure=payload]"), format_bytes(round["payload_bytes"]));
  EXPECT_EQ(browser.text(".measured .amount"), format_bytes(round["wire_bytes"]));
  EXPECT_EQ(browser.text(".bound .amount"), "41.1 MiB");
  EXPECT_THAT(browser.text("#rounds"), testing::ContainsRegex("Cooperative[^0-9]*45.7 MiB"));
  EXPECT_THAT(browser.text("#rounds"), Mentions({"τ", "bound", "0.321"}));
  check_layout_and_capture(browser, "healthy");

  cluster.break_disks({"node14"}, "read-only");
  eventually("the summary names the node and its error", [&] {
    return mentions(browser.text("#summary"), {"node14", "Read-only file system"});
  });
  EXPECT_EQ(metric("node_problem{node=\"node14\",kind=\"disk\"}"), 1);
  check_layout_and_capture(browser, "unhealthy");

  const std::string markup = "<img/src=x/id=\"forged\">";
  const Job oddly_named_node({"mendcast-node", "--controller", cluster.address("controller"),
                              "--listen", "127.0.0.1:0", "--data", cluster.data("odd"),
                              "--key-file", cluster.files / "key", "--name", markup});
  browser.await_text("#spares", markup);
  EXPECT_EQ(browser.evaluate("performance.getEntriesByType('resource').filter((e) => "
                             "!e.name.startsWith(location.origin)).length"),
            0);

  cluster.kill({"controller"});
  eventually("the page shows a warning",
             [&] { return mentions(browser.text("#gone"), {"controller"}); });
  check_layout_and_capture(browser, "gone");
  cluster.start({"controller"});
  eventually("the warning disappears", [&] { return browser.text("#gone").empty(); });
}

TEST(Dashboard, ShowsManyGroupsCompactlyAndTheScrubsAge) {
  const Browser browser;
  Cluster cluster(
      {.code = small_code,
       .spares = 6,
       .flags = {"--http", web_address, "--slot-size", "auto", "--scrub-interval", "off"}});
  cluster.put("object", MiB);
  for (int group = 2; group <= 12; ++group) cluster({"group", "add"});
  browser.open(web);
  browser.await_text("#map", "12 healthy");
  EXPECT_EQ(browser.evaluate("document.querySelectorAll('.group').length"), 0);
  EXPECT_THAT(browser.text("#totals"), HasSubstr("Capacity"));
  cluster.kill({"node1"});
  browser.await_text("#map", "degraded");
  EXPECT_THAT(browser.text(".group .node.down"), HasSubstr("node1"));
  check_layout_and_capture(browser, "many-groups");
  EXPECT_EQ(metric("nodes_replaceable"), 2);
  eventually("the last scrub is getting older", [] { return metric("scrub_age_seconds") >= 2; });
}

TEST(Dashboard, MetricsTrackFailuresAndRepairAndPassPromtool) {
  Cluster cluster({.code = small_code, .flags = {"--http", web_address}});
  const Job oddly_named_node({"mendcast-node", "--controller", cluster.address("controller"),
                              "--listen", "127.0.0.1:0", "--data", cluster.data("odd"),
                              "--key-file", cluster.files / "key", "--name", "\"}"});
  cluster.put("object", 4 * MiB);
  flip_bit(cluster.shard_of("object", "node3"), 5000);
  cluster({"scrub"});
  EXPECT_EQ(metric("scrub_findings_total"), 1);
  cluster.kill({"node1"});
  cluster.await_state({"node1"}, "down");
  EXPECT_EQ(metric("nodes{state=\"down\"}"), 1);
  EXPECT_EQ(metric("failures_tolerated{group=\"1\"}"), 2);
  EXPECT_EQ(metric("shards_missing{group=\"1\"}"), 1);

  cluster.replace({"node2"});
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(metric("rounds_total{outcome=\"done\"}"), 1);
  double sent = 0;
  for (const std::string kind : {"payload", "retransmit", "overhead"})
    sent += metric("repair_bytes_total{kind=\"" + kind + "\"}");
  EXPECT_EQ(sent, round["wire_bytes"]);
  EXPECT_EQ(metric("repair_tau{group=\"1\"}"), round["tau"]);
  EXPECT_GT(metric("node_free_bytes{node=\"\\\"}\"}"), 0);

  const std::string all = fetch("/metrics");
  spit(cluster.files / "metrics", all);
  const std::string promtool = BUILD_DIRECTORY "/tools/promtool";
  const std::string rules = SOURCE_DIRECTORY "/packaging/alerts.yaml";
  shell(fmt::format("{0} check metrics <{1}; {0} check rules {2}; {0} test rules {3}", promtool,
                    cluster.files / "metrics", rules,
                    SOURCE_DIRECTORY "/tests/fixtures/alerts_test.yaml"));
  std::istringstream used(shell("grep -o 'mendcast_[a-z_]*' " + rules));
  for (std::string name; used >> name;) EXPECT_THAT(all, HasSubstr("# TYPE " + name + " "));
}

TEST(Dashboard, RevealsNoObjectNamesAndIsReadOnly) {
  Cluster cluster({.code = small_code, .flags = {"--http", web_address}});
  cluster.put("confidential", 100000);
  for (const std::string& node : nodes({3, 4, 5})) spit(cluster.shard_of("confidential", node), "");
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  cluster.attempt({"repair"});
  EXPECT_THAT(cluster({"rounds"}), HasSubstr("confidential"));
  EXPECT_THAT(cluster({"status"}), HasSubstr("confidential"));
  for (const char* path : {"/", "/api/overview", "/metrics", "/healthz"})
    EXPECT_THAT(fetch(path), Not(HasSubstr("confidential")));
  EXPECT_THAT(output_of(curl({"--include", "--data", "x", web + "/api/overview"})),
              HasSubstr(" 405 "));
  EXPECT_THAT(output_of(curl({"--include", "--path-as-is", web + "/../catalog.db"})),
              HasSubstr(" 404 "));
}

TEST(Dashboard, StalledClientsBlockNeitherRepairNorOtherClients) {
  Cluster cluster({.code = small_code, .flags = {"--http", web_address}});
  cluster.put("object", MiB);
  std::string greedy;
  for (int i = 0; i < 1000; ++i) greedy += "GET /style.css HTTP/1.1\r\n\r\n";
  const Words requests = {"", "GET / HTTP/1.1\r\nHost: half", greedy};
  std::vector<Fd> stalled;
  for (size_t i = 0; i < 4 * limits::dashboard_connections; ++i) {
    const std::string& request = requests[i % requests.size()];
    send(stalled.emplace_back(must(connect_to(must(resolve(web_address))))).get(), request.data(),
         request.size(), MSG_NOSIGNAL);
  }
  cluster.replace(nodes({1, 2}));
  EXPECT_EQ(Json::parse(fetch("/api/overview"))["health"], "healthy");
  EXPECT_THAT(output_of(curl({"--include", "--header",
                              "x: " + std::string(limits::http_header_bytes, 'x'), web})),
              HasSubstr(" 400 "));
}

}  // namespace
}  // namespace mendcast
