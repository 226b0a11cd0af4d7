// Every machine loses power at once, at each sync of an operation in turn.
#include "tests/support/power.h"

#include <csignal>

#include "tests/support/cluster.h"

namespace mendcast {
namespace {

constexpr long max_syncs = 100;
const std::string tiny_code = "n=4,k=2,d=2,r=2";

// `operation` gives the command to cut short. `judge` is told whether it was acknowledged.
void cut_power_at_every_sync(const std::function<Words(Cluster&)>& operation,
                             const std::function<void(Cluster&, bool)>& judge) {
  for (long syncs = 0; syncs < max_syncs; ++syncs) {
    SCOPED_TRACE(fmt::format("power lost after {} syncs", syncs));
    Cluster cluster({.code = tiny_code, .by_hand = true});
    const PowerSupply power(cluster.files / "data");
    for (const std::string& name : Words{"controller"} + nodes({1, 2, 3, 4, 5, 6}))
      cluster.wrappers[name] = power.wrapper();
    cluster.start({"controller"});
    cluster.await_log("controller", cluster.address("controller"));
    cluster.add(4);
    cluster.add(2);
    cluster.put("kept", 70000);
    cluster.put("subject", 1000);
    cluster.await_health();

    const Words command = cluster.command(operation(cluster));
    const Words daemons = cluster.running();
    power.fail_after(syncs);
    Job job(command);
    eventually("the command ends, or the power",
               [&] { return !job.process().is_running() || power.has_failed(); });
    const bool acknowledged = job.process().await_exit(100ms) && job.finish().status == 0;
    job.process().signal(SIGKILL);
    cluster.kill(daemons);
    const bool ran_through = !power.has_failed();

    power.lose_unsynced();
    cluster.wrappers.clear();
    cluster.start(daemons);
    judge(cluster, acknowledged);
    cluster.await_health();
    cluster.expect_intact();
    EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
    if (!ran_through) continue;
    EXPECT_TRUE(acknowledged);
    EXPECT_GT(syncs, 4);
    return;
  }
  FAIL() << "the operation never ran to its end";
}

void cut_power_in_an_overwrite(size_t size) {
  const std::string fresh = seeded_bytes(size, 77);
  cut_power_at_every_sync(
      [&](Cluster& cluster) {
        spit(cluster.files / "fresh", fresh);
        return Words{"put", cluster.files / "fresh", "subject"};
      },
      [&](Cluster& cluster, bool acknowledged) {
        cluster.await_health();
        if (acknowledged || cluster.json({"stat", "subject"})["size"] == fresh.size())
          cluster.objects["subject"] = fresh;
      });
}

TEST(Power, AnOverwriteIsAllOrNothingAndStandsOnceAcknowledged) {
  cut_power_in_an_overwrite(90000);
}

TEST(Power, SoIsOneByASmallObject) { cut_power_in_an_overwrite(900); }

TEST(Power, ADeleteStandsOnceAcknowledgedAndFreesEveryShard) {
  cut_power_at_every_sync([](Cluster&) { return Words{"rm", "subject"}; },
                          [](Cluster& cluster, bool acknowledged) {
                            cluster.await_health();
                            if (acknowledged || cluster.json({"ls"}).size() == 1)
                              cluster.objects.erase("subject");
                            for (const std::string& node : nodes({1, 2, 3, 4}))
                              EXPECT_EQ(cluster.shards(node).size(), cluster.objects.size());
                          });
}

TEST(Power, ARoundResumesAndWhatItFinishedStands) {
  cut_power_at_every_sync(
      [](Cluster& cluster) {
        cluster.kill(nodes({1, 2}));
        cluster.await_state(nodes({1, 2}), "down");
        return Words{"repair"};
      },
      [](Cluster& cluster, bool acknowledged) {
        cluster.await_state(nodes({3, 4}), "active");
        eventually("the spares are back",
                   [&] { return cluster.nodes_that_are("down").size() == 2; });
        cluster({"repair"});
        if (acknowledged) {
          EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("is missing")));
        }
        cluster.expect_intact(from(nodes({5, 6})));
      });
}

TEST(Power, ManyObjectsThatShareASyncStand) {
  Cluster cluster({.code = tiny_code, .by_hand = true});
  const PowerSupply power(cluster.files / "data");
  const Words daemons = Words{"controller"} + nodes({1, 2, 3, 4});
  for (const std::string& name : daemons) cluster.wrappers[name] = power.wrapper();
  cluster.start({"controller"});
  cluster.add(4);
  cluster.await_health();
  for (int i = 10; i < 60; ++i) {
    const std::string name = fmt::format("tree/{}", i);
    spit(cluster.files / name, cluster.objects[name] = seeded_bytes(i % 2 == 0 ? 1000 : 40000, i));
  }
  cluster({"put", "-r", cluster.files / "tree"});

  cluster.kill(daemons);
  power.lose_unsynced();
  cluster.wrappers.clear();
  cluster.start(daemons);
  cluster.await_health();
  cluster.expect_intact();
}

TEST(Power, AFailedSyncIsNeverAcknowledged) {
  Cluster cluster({.code = tiny_code, .spares = 0, .faulty_disks = true});
  cluster.put("kept", 1000);
  for (int i = 0; i < 50; ++i) spit(cluster.files / fmt::format("many/{}", i), "small");
  for (const Words& failing : {nodes({1, 2}), Words{"controller"}}) {
    cluster.break_disks(failing, "failing");
    EXPECT_EQ(cluster.attempt({"put", cluster.files / "upload", "lost"}).status, 1);
    EXPECT_EQ(cluster.attempt({"put", "-r", cluster.files / "many"}).status, 1);
    cluster.restore_disks(failing);
    cluster.await_health();
    cluster.put("kept", 2000);
    cluster.await_health();
    cluster.expect_intact();
  }
}

}  // namespace
}  // namespace mendcast
