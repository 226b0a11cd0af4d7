#include "controller/objects/tombstones.h"

#include "tests/support/purge.h"

namespace mendcast::controller {
namespace {

const Id stored_write(id_bytes, 'w');

// Sets up two groups: nodes "a" and "b" form the first, and "c" and "d" the second. The first group
// has one tombstone.
class Tombstones : public testing::Test {
 protected:
  Tombstones() {
    must(rig.catalog->update([&](Transaction& change) -> Result<> {
      for (const std::string names : {"ab", "cd"}) {
        pb::Layout layout;
        *layout.mutable_code() = to_message(code);
        for (const char name : names) layout.add_slots()->set_node({name});
        TRY(create_group(change, change.state().groups.size() + 1, layout,
                         {{0, Matrix::identity(1)}, {1, Matrix::identity(1)}}));
      }
      pb::Write write;
      write.set_id(stored_write);
      write.set_group(1);
      return change.delete_write(write, false);
    }));
  }

  void catch_up(const std::string& names) {
    for (const char name : names) rig.catch_up({name});
  }

  bool survives_an_hour() {
    must(rig.purger.sweep(limits::min_tombstone_age));
    return must(rig.catalog->store().get(keys::write(1, stored_write))).has_value();
  }

  const Scratch folder;
  const Code code = must(parse_code("n=2,k=1,d=1,r=1"));
  PurgeRig rig{folder / "catalog", code};
};

TEST_F(Tombstones, AreKeptUntilTheyAreOldAndOnEveryReplica) {
  catch_up("acd");
  EXPECT_TRUE(survives_an_hour());
  EXPECT_TRUE(survives_an_hour());
  catch_up("b");
  EXPECT_TRUE(survives_an_hour());
  EXPECT_FALSE(survives_an_hour());
}

// The other group may hold an older version of the same object, whose own tombstone is not fully
// replicated yet.
TEST_F(Tombstones, AreKeptWhileAnotherGroupsLedgerIsBehind) {
  catch_up("abc");
  EXPECT_TRUE(survives_an_hour());
  EXPECT_TRUE(survives_an_hour());
  catch_up("d");
  EXPECT_TRUE(survives_an_hour());
  EXPECT_FALSE(survives_an_hour());
}

// A long read keeps a superseded write alive. Without the tombstone, a recovery would make that
// write current again.
TEST_F(Tombstones, AreKeptWhileAnOlderSupersededWriteExists) {
  const std::string key = keys::write(2, Id(id_bytes, 'r'));
  const auto supersede = [&](uint64_t order) {
    must(rig.catalog->update([&](Transaction& change) {
      change.supersede(key, 1, order);
      return Result<>();
    }));
  };
  catch_up("abcd");
  supersede(rig.catalog->state()->groups.at(1).record.sequence());
  EXPECT_TRUE(survives_an_hour());
  EXPECT_TRUE(survives_an_hour());
  supersede(rig.catalog->state()->cluster.sequence() + 1);
  EXPECT_FALSE(survives_an_hour());
}

}  // namespace
}  // namespace mendcast::controller
