#include "controller/objects/tombstones.h"

#include "tests/support/scratch.h"

namespace mendcast::controller {
namespace {

const Id stored_write(id_bytes, 'w');

// Two groups of two nodes, "a" and "b", "c" and "d". The first has a tombstone.
class Tombstones : public testing::Test {
 protected:
  Tombstones() {
    must(catalog->update([&](Transaction& change) -> Result<> {
      for (const std::string names : {"ab", "cd"}) {
        pb::Layout layout;
        *layout.mutable_code() = to_message(code);
        for (const char name : names) layout.add_slots()->set_node({name});
        TRY(change.set_layout(change.state().groups.size() + 1, layout,
                              {{0, Matrix::identity(1)}, {1, Matrix::identity(1)}}));
      }
      pb::Write write;
      write.set_id(stored_write);
      write.set_group(1);
      return change.delete_write(write, false);
    }));
  }

  void catch_up(const std::string& names) {
    const std::stop_source stopped;
    stopped.request_stop();
    const uint64_t all = catalog->state()->cluster.sequence();
    for (const char name : names)
      replicator.replicate({name}, {{1, all}, {2, all}}, stopped.get_token());
  }

  bool survives_an_hour() {
    must(purger.sweep(limits::tombstone_age));
    return must(catalog->store().get(keys::write(1, stored_write))).has_value();
  }

  const Scratch folder;
  const Code code = must(parse_code("n=2,k=1,d=1,r=1"));
  const std::unique_ptr<Catalog> catalog =
      must(Catalog::open(must(kv::open_sqlite(folder / "catalog")), code));
  LedgerReplicator replicator{*catalog, {}};
  TombstonePurger purger{*catalog, replicator};
};

TEST_F(Tombstones, StayUntilTheyAreOldAndEveryFollowerHasThem) {
  catch_up("acd");
  EXPECT_TRUE(survives_an_hour());
  EXPECT_TRUE(survives_an_hour());
  catch_up("b");
  EXPECT_TRUE(survives_an_hour());
  EXPECT_FALSE(survives_an_hour());
}

// The other group may hold an older write of the name, whose own tombstone is not safe yet.
TEST_F(Tombstones, StayWhileAnotherGroupsLedgerIsBehind) {
  catch_up("abc");
  EXPECT_TRUE(survives_an_hour());
  EXPECT_TRUE(survives_an_hour());
  catch_up("d");
  EXPECT_TRUE(survives_an_hour());
  EXPECT_FALSE(survives_an_hour());
}

}  // namespace
}  // namespace mendcast::controller
