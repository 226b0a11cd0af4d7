// A node's disk, and the catalog's store.
#include "node/storage.h"

#include <sqlite3.h>

#include "controller/objects/tombstones.h"
#include "node/identity.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

const Id stored_write(id_bytes, 'w');

class NodeStorage : public testing::Test {
 protected:
  void store_shard() {
    pb::ShardDescriptor descriptor;
    *descriptor.mutable_code() = to_message(must(parse_code("n=2,k=1,d=1,r=1")));
    *descriptor.mutable_seat() = seat;
    descriptor.set_write(stored_write);
    descriptor.set_packet_bytes(64);
    descriptor.set_coefficients("\1");
    std::vector<std::unique_ptr<node::Draft>> drafts;
    drafts.push_back(must(storage->draft()));
    must(drafts[0]->finish(descriptor));
    must(storage->publish(seat, drafts));
  }

  Result<> feed_tombstone(uint64_t after, uint64_t sequence, const Id& cluster = "ours") {
    pb::Feed feed;
    feed.set_cluster(cluster);
    feed.set_after(after);
    feed.mutable_cursor()->set_group(1);
    feed.mutable_cursor()->set_sequence(sequence);
    feed.add_entries()->mutable_write()->set_id(stored_write);
    feed.mutable_entries(0)->mutable_write()->set_deleted(true);
    return storage->feed(feed);
  }

  Scratch folder;
  const pb::Seat seat = make_seat(1, 0, 1);
  std::unique_ptr<node::Storage> storage = must(node::Storage::open(folder.path()));
};

TEST_F(NodeStorage, NoShardSlipsInBehindItsTombstone) {
  store_shard();
  EXPECT_TRUE(storage->read(seat, stored_write));
  must(feed_tombstone(0, 5));
  store_shard();
  EXPECT_EQ(storage->read(seat, stored_write).error().kind, ErrorKind::not_found);
}

TEST_F(NodeStorage, AFeedThatIsForeignLateOrLeavesAGapIsRefused) {
  must(feed_tombstone(0, 5));
  EXPECT_THAT(refusal(feed_tombstone(5, 6, "theirs")), HasSubstr("another cluster"));
  EXPECT_THAT(refusal(feed_tombstone(0, 3)), HasSubstr("behind"));
  EXPECT_THAT(refusal(feed_tombstone(7, 8)), HasSubstr("gap"));
}

TEST_F(NodeStorage, DamageToAnyByteOfHeaderOrDescriptorIsCorruptAndNotMissing) {
  store_shard();
  const std::string path = files_under(folder / "shards").at(0);
  for (size_t at = 0; at < slurp(path).size(); ++at) {
    flip_bit(path, at);
    const auto reader = storage->read(seat, stored_write);
    ASSERT_TRUE(!reader && reader.error().kind == ErrorKind::corrupt) << at;
    flip_bit(path, at);
  }
}

void execute(const std::string& path, const char* sql) {
  sqlite3* database = nullptr;
  sqlite3_open(path.c_str(), &database);
  EXPECT_EQ(sqlite3_exec(database, sql, nullptr, nullptr, nullptr), SQLITE_OK);
  sqlite3_close(database);
}

TEST(Store, ScansByPrefixInByteOrderAndNoticesRot) {
  const Scratch folder;
  const auto store = must(kv::open_sqlite(folder / "db"));
  must(store->commit({{"a", "0"}, {"a\xff", "1"}, {"a\xff\xff", ""}, {"b", "3"}}));
  EXPECT_EQ(must(store->scan("a\xff", "", 10)).size(), 2);
  EXPECT_EQ(must(store->scan("a", "a", 1)).at(0).value, "1");
  execute(folder / "db", "UPDATE entries SET value = x'34' WHERE value = x'33'");
  EXPECT_EQ(store->get("b").error().kind, ErrorKind::corrupt);
}

TEST(Formats, ANewerOneIsRefusedAndLeftAlone) {
  const Scratch folder;
  execute(folder / "newer", "PRAGMA user_version = 2");
  EXPECT_THAT(refusal(kv::open_sqlite(folder / "newer")), HasSubstr("upgrade it"));

  spit(folder / "identity", "format = 2\n");
  EXPECT_THAT(refusal(node::establish_identity(folder.path(), "name")), HasSubstr("upgrade it"));
  EXPECT_EQ(slurp(folder / "identity"), "format = 2\n");

  auto store = must(kv::open_sqlite(folder / "catalog"));
  pb::ClusterRecord cluster;
  cluster.set_format(2);
  must(store->commit({{keys::cluster, cluster.SerializeAsString()}}));
  EXPECT_THAT(refusal(controller::Catalog::open(std::move(store), {})), HasSubstr("upgrade it"));
}

// Two groups of two nodes, "a" and "b", "c" and "d". The first has a tombstone.
class Tombstones : public testing::Test {
 protected:
  Tombstones() {
    must(catalog->update([&](controller::Transaction& change) -> Result<> {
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
  const std::unique_ptr<controller::Catalog> catalog =
      must(controller::Catalog::open(must(kv::open_sqlite(folder / "catalog")), code));
  controller::LedgerReplicator replicator{*catalog, {}};
  controller::TombstonePurger purger{*catalog, replicator};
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
}  // namespace mendcast
