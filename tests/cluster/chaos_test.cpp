// The chaos test. Clients check their reads against a model while random faults are injected. No
// data may be lost or wrong, the requests for shared keys must be linearizable, no locked version
// may be lost, and afterwards the cluster must become healthy again.
//
// The variables CHAOS_SEED and CHAOS_SECONDS set the seed and the duration. The seed fixes the
// random choices, but not the timing of the real processes. CHAOS_FAULT selects the faults whose
// names contain it.
#include <array>
#include <random>
#include <set>
#include <thread>

#include "common/base/crypto.h"
#include "common/io/wait.h"
#include "tests/cluster/locked_versions.h"
#include "tests/cluster/shared_keys.h"

namespace mendcast {
namespace {

std::string setting(const char* name, const char* default_value) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : default_value;
}

// A client that randomly puts, removes and reads its own set of objects, and tracks which contents
// each may have. An operation that failed may or may not have taken effect.
class ModelClient {
 public:
  ModelClient(const Cluster& cluster, const FaultInjector& faults, int number, uint64_t seed)
      : cluster_(cluster), faults_(faults), number_(number), random_(seed) {}

  void act() {
    const std::string name = fmt::format("client{}/{}", number_, random_() % 12);
    const uint64_t choice = random_() % 10;
    if (choice >= 5) return check(name, false);
    const bool removes = choice == 0;
    const std::string bytes = seeded_bytes(random_() % (size_t{1} << random_() % 23), random_());
    spit(files_ / "upload", bytes);
    Model& model = models_[name];
    if (cluster_.attempt(removes ? Words{"rm", name} : Words{"put", files_ / "upload", name})
            .status == 0) {
      model.outdated.merge(model.possible);
      model.possible.clear();
      ++acknowledged;
    }
    model.possible.insert(removes ? "" : sha256(bytes));
  }

  void check_all() {
    for (const auto& [name, model] : models_) check(name, true);
  }

  std::atomic<int> acknowledged = 0;
  int reads = 0;

 private:
  // The SHA-256 digests that an object may have now, and those that it must no longer have. The
  // digest "" means that the object does not exist.
  struct Model {
    std::set<std::string> possible = {""};
    std::set<std::string> outdated;
  };

  void check(const std::string& name, bool must_answer) {
    const int mark = faults_.staleness_mark();
    const Outcome got = cluster_.attempt({"get", name, "-"});
    if (got.status != 0 && !fails_with(got, ErrorKind::not_found, {name})) {
      EXPECT_FALSE(must_answer) << got.err;
      return;
    }
    const Model& model = models_[name];
    const std::string found = got.status == 0 ? sha256(got.out) : "";
    if (faults_.may_be_stale_since(mark) && model.outdated.contains(found)) return;
    EXPECT_TRUE(model.possible.contains(found))
        << name << (model.outdated.contains(found) ? " is out of date" : " is wrong");
    ++reads;
  }

  const Cluster& cluster_;
  const FaultInjector& faults_;
  const int number_;
  std::mt19937_64 random_;
  Scratch files_;
  std::map<std::string, Model> models_;
};

struct Variant {
  const char* name;
  int etcd_members = 0;
  bool overlaps = false;
};

class Chaos : public testing::TestWithParam<Variant> {};

TEST_P(Chaos, NoDataIsLostAndTheClusterRecovers) {
  const uint64_t seed = std::stoull(setting("CHAOS_SEED", "1"));
  const Duration duration = std::stoull(setting("CHAOS_SECONDS", "30")) * 1s;
  const std::string fault_filter = setting("CHAOS_FAULT", "");
  const int etcd_members = GetParam().etcd_members;
  const bool overlaps = GetParam().overlaps;
  Cluster cluster(
      {.code = "n=8,k=3,d=6,r=2",
       // Disjoint groups need enough for a second, and for a third while one is left out.
       .spares = overlaps ? 5 : 8 + 8,
       .fail_after = "1s",
       .flags = {"--repair-deadline", "2s", "--put-strategy",
                 etcd_members > 0 ? "unicast" : "broadcast", "--slot-size",
                 overlaps ? "1MiB" : "off"},
       .bridged = true,
       .controllers = etcd_members > 0 ? 4 : 2,
       .etcd_members = etcd_members,
       .faulty_disks = true});
  cluster({"group", "add"});
  FaultInjector faults(cluster, 3 * seed);
  ModelClient first(cluster, faults, 1, 3 * seed + 1);
  ModelClient second(cluster, faults, 2, 3 * seed + 2);
  const Gateway gateway(cluster, Gateway::Scheme::http, cluster.data_key());
  LockedVersions locked(gateway);
  SharedKeys shared(cluster, gateway, faults);
  const auto is_enough_done = [&] {
    return first.acknowledged + second.acknowledged > 10 && shared.has_covered_all_kinds();
  };
  {
    const auto work = [](std::stop_token stop, ModelClient* client) {
      while (io::pause_for(stop, 20ms)) client->act();
    };
    const std::jthread one(work, &first);
    const std::jthread other(work, &second);
    const std::jthread archivist([&](std::stop_token stop) {
      for (std::mt19937_64 random(seed); io::pause_for(stop, 200ms);) locked.act(random);
    });
    std::array<std::jthread, 3> competitors;
    for (size_t i = 0; i < competitors.size(); ++i) {
      competitors[i] = std::jthread([&, i](std::stop_token stop) {
        std::seed_seq seeds = {seed, uint64_t{i}};
        for (std::mt19937_64 random(seeds); io::pause_for(stop, 20ms);) shared.act(random);
      });
    }
    const Words daemons = cluster.running();
    for (const Time end = Clock::now() + duration;
         Clock::now() < end + (is_enough_done() ? 0min : 2min) && !HasFailure();) {
      const int mark = faults.staleness_mark();
      faults.inject_one(fault_filter);
      ASSERT_EQ(cluster.running(), daemons) << "a daemon died by itself";
      ASSERT_TRUE(gateway.process().is_running()) << gateway.log();
      // Look for lost changes before the clients overwrite them.
      if (faults.may_be_stale_since(mark)) shared.read_recent();
      shared.check();
    }
  }
  faults.heal();
  faults.finish_moves();
  faults.heal();
  first.check_all();
  second.check_all();
  shared.read_all();
  locked.check_all();
  shared.check();
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  EXPECT_TRUE(is_enough_done());
  EXPECT_GT(locked.count(), 0);
  eventually("the buckets are gone",
             [&] { return shared.remove_bucket() && locked.remove_bucket(); });
  eventually("only the shards of current versions are left", [&] {
    cluster.attempt({"delete-orphans"});
    size_t shards = 0;
    for (const std::string& name : cluster.running()) shards += cluster.shards(name).size();
    const Json status = cluster.json({"status"});
    for (const Json& node : status["nodes"])
      shards -= overlaps || node["state"] == "spare" ? node["retired_shards"].get<size_t>() : 0;
    return shards == 8 * cluster.json({"ls"}).size();
  });
  fmt::print("seed {}: {} changes acknowledged, {} reads checked, {} locked versions; {}; {}\n",
             seed, first.acknowledged + second.acknowledged, first.reads + second.reads,
             locked.count(), shared.summary(), faults.summary());
}

INSTANTIATE_TEST_SUITE_P(Groups, Chaos,
                         testing::Values(Variant{"Alone"}, Variant{"OnEtcd", 3},
                                         Variant{"Overlapping", 0, true}),
                         [](const auto& variant) { return variant.param.name; });

}  // namespace
}  // namespace mendcast
