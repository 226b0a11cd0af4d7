// Clients work against a model while daemons are killed, frozen, cut off and corrupted. First
// nothing may be lost or wrong; then all must heal. CHAOS_SEED and CHAOS_SECONDS change the run.
// The seed fixes the choices, though not the timing of real processes.
#include <csignal>
#include <random>
#include <set>
#include <thread>

#include "common/base/signals.h"
#include "tests/support/cluster.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

uint64_t setting(const char* name, uint64_t usual) {
  const char* value = std::getenv(name);
  return value != nullptr ? std::stoull(value) : usual;
}

// Works on names of its own. An operation that failed may or may not have taken effect.
class ModelClient {
 public:
  ModelClient(const Cluster& cluster, int number, uint64_t seed)
      : cluster_(cluster), number_(number), random_(seed) {}

  void act() {
    const std::string name = fmt::format("client{}/{}", number_, random_() % 6);
    const uint64_t choice = random_() % 10;
    if (choice >= 5) return check(name, false);
    std::set<Contents>& possible = possible_.try_emplace(name, std::set{Contents()}).first->second;
    const Contents next = choice == 0
                              ? Contents()
                              : seeded_bytes(random_() % (size_t{1} << random_() % 23), random_());
    spit(files_ / "upload", next.value_or(""));
    if (cluster_.attempt(next ? Words{"put", files_ / "upload", name} : Words{"rm", name}).status ==
        0) {
      possible.clear();
      ++acknowledged;
    }
    possible.insert(next);
  }

  void check_all() {
    for (const auto& [name, possible] : possible_) check(name, true);
  }

  int acknowledged = 0;

 private:
  using Contents = std::optional<std::string>;

  void check(const std::string& name, bool must_answer) {
    const Outcome got = cluster_.attempt({"get", name, "-"});
    if (got.status != 0 && got.err.find("there is no object") == std::string::npos) {
      EXPECT_FALSE(must_answer) << got.err;
      return;
    }
    const auto known = possible_.find(name);
    const Contents found = got.status == 0 ? Contents(got.out) : Contents();
    EXPECT_TRUE(known == possible_.end() ? !found : known->second.contains(found))
        << name << " is wrong";
  }

  const Cluster& cluster_;
  const int number_;
  std::mt19937_64 random_;
  Scratch files_;
  std::map<std::string, std::set<Contents>> possible_;
};

// One spell of trouble. No disk is lost, and at most one node's shards rot between scrubs.
void strike(Cluster& cluster, std::mt19937_64& random) {
  Words everyone = cluster.running();
  std::ranges::shuffle(everyone, random);
  const Words victims(everyone.begin(), everyone.begin() + 1 + random() % 4);
  const auto linger = [&] { pause_for({}, random() % 5000 * 1ms); };
  switch (random() % 5) {
    case 0:
    case 1:
      cluster.kill(victims);
      linger();
      return cluster.start(victims);
    case 2:
      cluster.signal(victims, SIGSTOP);
      linger();
      return cluster.signal(victims, SIGCONT);
    case 3:
      for (const std::string& name : victims) {
        static const Words rules = {"drop", "meta l4proto udp drop",
                                    "ip saddr 10.77.0.12-10.77.0.16 drop",
                                    "numgen random mod 10 < 2 drop"};
        network::filter_input(name, rules[random() % rules.size()]);
      }
      linger();
      for (const std::string& name : victims) network::filter_input(name, "");
      return;
    default:
      cluster.await_health();
      cluster({"scrub"});
      cluster.await_health();
      for (const std::string& path : cluster.shards(victims[0]))
        run({"dd", "if=/dev/zero", "of=" + path, "bs=1", "count=9", "conv=notrunc,nocreat",
             fmt::format("seek={}", random() % 300), "status=none"});
  }
}

TEST(Chaos, NothingIsLostAndAllHeals) {
  const uint64_t seed = setting("CHAOS_SEED", 1);
  const Time end = Clock::now() + setting("CHAOS_SECONDS", 25) * 1s;
  Cluster cluster({.code = "n=8,k=3,d=6,r=2",
                   .spares = 3,
                   .fail_after = "1s",
                   .flags = {"--repair-deadline", "2s"},
                   .bridged = true});
  ModelClient first(cluster, 1, 3 * seed + 1);
  ModelClient second(cluster, 2, 3 * seed + 2);
  {
    const auto work = [](std::stop_token stop, ModelClient* client) {
      while (pause_for(stop, 20ms)) client->act();
    };
    const std::jthread one(work, &first);
    const std::jthread other(work, &second);
    for (std::mt19937_64 random(3 * seed); Clock::now() < end && !HasFailure();) {
      strike(cluster, random);
      ASSERT_EQ(cluster.running().size(), 12) << "a daemon died by itself";
    }
  }
  cluster.await_health();
  cluster({"scrub"});
  cluster.await_health();
  first.check_all();
  second.check_all();
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  EXPECT_GT(first.acknowledged + second.acknowledged, 10);
  eventually("only the shards of standing objects are left", [&] {
    size_t shards = 0;
    for (const std::string& name : cluster.running()) shards += cluster.shards(name).size();
    return shards == 8 * cluster.json({"ls"}).size();
  });
  fmt::print("seed {}: {} changes acknowledged, {} rounds\n", seed,
             first.acknowledged + second.acknowledged,
             cluster.json({"status"})["rounds_ended"].get<int>());
}

}  // namespace
}  // namespace mendcast
