// Tests of the settings that SIGHUP changes while the controller runs.
#include <csignal>

#include "tests/support/cluster.h"

namespace mendcast {
namespace {

class Reload : public testing::Test {
 protected:
  void start(const std::string& settings) {
    spit(path, settings);
    cluster.start({"controller"}, {"--config", path});
    cluster.add(8);
    cluster.await_health();
  }

  void reload(const std::string& settings) {
    spit(path, settings);
    cluster.signal({"controller"}, SIGHUP);
  }

  Cluster cluster{{.code = small_code, .fail_after = "2s", .by_hand = true}};
  const std::string path = cluster.files / "controller.conf";
};

// At the first rate, the round would take over an hour.
TEST_F(Reload, RunningRoundContinuesAtTheNewRate) {
  start("repair-rate = 64kbit\n");
  cluster.put("object", 32 * MiB);
  cluster.kill({cluster.nodes_that_are("active")[0]});
  reload("repair-rate = 64kbit\nrepair-deadline = 1s\n");
  cluster.await_round_started(1);

  reload("repair-rate = fast\n");
  cluster.await_log_line("controller", {"old settings", "line 1", "fast"});
  EXPECT_EQ(cluster.json({"rounds"})[0]["outcome"], "running");

  reload("slot-size = auto\nlog-level = debug\n");
  cluster.await_round_done(1);
  cluster.await_log_line("controller", {"slot-size", "restart"});
  cluster.expect_intact();
}

TEST_F(Reload, ScrubStartsWhenItIsTurnedOn) {
  start("scrub-interval = off\n");
  cluster.put("object", MiB);
  const std::string shard = cluster.shard_of("object", cluster.nodes_that_are("active")[0]);
  const std::string intact = slurp(shard);
  flip_bit(shard, 5000);
  reload("scrub-interval = 1s\n");
  eventually("the shard is rebuilt", [&] { return slurp(shard) == intact; });
}

}  // namespace
}  // namespace mendcast
