// Tests in which every machine loses power at the same moment. Most repeat an operation, cutting
// the power at each of its syncs in turn.
#include <csignal>

#include "tests/support/cluster.h"
#include "tests/support/power.h"

namespace mendcast {
namespace {

constexpr long max_syncs = 100;
const std::string tiny_code = "n=4,k=2,d=2,r=2";

// Runs the command that `operation` returns on a fresh cluster, and cuts the power after 0, 1, 2
// and more syncs, until the command runs to completion. After each restart it calls `check`, whose
// second argument says whether the command had reported success.
void cut_power_at_every_sync(const std::function<Words(Cluster&)>& operation,
                             const std::function<void(Cluster&, bool)>& check) {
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
    eventually("the command exits or the power fails",
               [&] { return !job.process().is_running() || power.has_failed(); });
    const bool acknowledged = job.process().await_exit(100ms) && job.finish().status == 0;
    job.process().signal(SIGKILL);
    cluster.kill(daemons);
    const bool completed = !power.has_failed();

    power.lose_unsynced();
    cluster.wrappers.clear();
    cluster.start(daemons);
    check(cluster, acknowledged);
    cluster.await_health();
    cluster.expect_intact();
    EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
    if (!completed) continue;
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

TEST(PowerLoss, OverwriteIsAtomicAndDurableOnceAcknowledged) { cut_power_in_an_overwrite(90000); }

TEST(PowerLoss, SmallOverwriteIsAtomicAndDurableOnceAcknowledged) {
  cut_power_in_an_overwrite(900);
}

TEST(PowerLoss, DeleteIsDurableOnceAcknowledgedAndFreesEveryShard) {
  cut_power_at_every_sync([](Cluster&) { return Words{"rm", "subject"}; },
                          [](Cluster& cluster, bool acknowledged) {
                            cluster.await_health();
                            if (acknowledged || cluster.json({"ls"}).size() == 1)
                              cluster.objects.erase("subject");
                            for (const std::string& node : nodes({1, 2, 3, 4}))
                              EXPECT_EQ(cluster.shards(node).size(), cluster.objects.size());
                          });
}

TEST(PowerLoss, RoundResumesAndKeepsItsFinishedWork) {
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

TEST(PowerLoss, ObjectsThatShareOneSyncAreAllDurable) {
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

TEST(PowerLoss, FailedSyncIsNeverAcknowledged) {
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
