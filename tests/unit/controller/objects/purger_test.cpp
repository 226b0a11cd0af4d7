#include "controller/objects/purger.h"

#include "controller/history/ledger_page.h"
#include "controller/objects/request_ids.h"
#include "node/store/ledger_replica.h"
#include "tests/support/memory_store.h"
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
    return exists(keys::write(1, stored_write));
  }

  bool exists(const std::string& key) const {
    return must(rig.catalog->store().get(key)).has_value();
  }

  const Scratch folder;
  const Code code = must(parse_code("n=2,k=1,d=1,r=1"));
  PurgeRig rig{folder / "catalog", code};
};

TEST_F(Tombstones, AreKeptUntilTheyAreOld) {
  catch_up("abcd");
  EXPECT_TRUE(survives_an_hour());
  EXPECT_FALSE(survives_an_hour());
}

// A replica of any group may hold an older version of the same object.
TEST_F(Tombstones, AreKeptUntilEveryReplicaOfEveryGroupHasCaughtUp) {
  for (const std::string names : {"a", "c", "b"}) {
    catch_up(names);
    EXPECT_TRUE(survives_an_hour());
  }
  catch_up("d");
  EXPECT_FALSE(survives_an_hour());
}

TEST_F(Tombstones, AreKeptWhileANodeIsLeftOut) {
  const auto set_left_out = [&](const LeftOut& wanted) {
    must(rig.catalog->update([&](Transaction& change) {
      edit_left_out(change, [&](LeftOut& left_out) { left_out = wanted; });
      return Result<>();
    }));
    catch_up("abcd");
  };
  LeftOut one_node;
  one_node.nodes["e"] = "node5";
  set_left_out(one_node);
  for (int hour = 0; hour < 3; ++hour) EXPECT_TRUE(survives_an_hour());
  set_left_out({});
  EXPECT_FALSE(survives_an_hour());
}

TEST_F(Tombstones, ArePurgedEvenIfNoLeaderLastsAnHour) {
  catch_up("abcd");
  for (int leader = 0; leader < 3; ++leader) {
    Purger purger(*rig.catalog, std::bind_front(&LedgerReplicator::count, &rig.replicator));
    must(purger.sweep(10min));
    EXPECT_EQ(exists(keys::write(1, stored_write)), leader < 2) << "leader " << leader;
    // Forty minutes pass before the next leader starts.
    must(rig.catalog->update([](Transaction& change) -> Result<> {
      auto record = TRY(load<pb::PurgeRecord>(change, keys::purge)).value_or(pb::PurgeRecord());
      record.set_marked_unix_ms(record.marked_unix_ms() - 40min / 1ms);
      change.put(keys::purge, record.SerializeAsString());
      return {};
    }));
  }
}

using RequestIds = Tombstones;

TEST_F(RequestIds, AreRememberedWholeForAtLeastAnHour) {
  const Id first(id_bytes, 'r');
  const Id second = first.substr(1) + "s";
  const auto is_known = [&](const Id& request) {
    bool is_found = false;
    must(rig.catalog->update([&](Transaction& change) -> Result<> {
      is_found = TRY(find_request(change, request)).has_value();
      return {};
    }));
    return is_found;
  };
  must(rig.catalog->update([&](Transaction& change) {
    for (const Id& request : {first, second}) record_request(change, request, 1);
    return Result<>();
  }));
  must(rig.purger.sweep(limits::min_tombstone_age));
  EXPECT_TRUE(is_known(first));
  EXPECT_TRUE(is_known(second));
  EXPECT_FALSE(is_known(first.substr(1) + "t"));
  must(rig.purger.sweep(limits::min_tombstone_age));
  EXPECT_FALSE(is_known(first));
}

using Bases = Tombstones;

TEST_F(Bases, AreRemovedFromTheCatalogAndTheReplicasOnceNoWriteUsesThem) {
  const auto add_basis = [](Transaction& change, uint64_t id) {
    pb::LedgerEntry entry;
    entry.mutable_basis()->set_id(id);
    return change.append(1, entry);
  };
  must(rig.catalog->update([&](Transaction& change) -> Result<> {
    TRY(establish(change, Proof::complete));
    for (uint64_t id = 1; id <= 6; ++id) TRY(add_basis(change, id));
    pb::Write write;
    write.set_id(Id(id_bytes, 'p'));
    write.set_group(1);
    write.set_basis(1);
    change.put(keys::pending + write.id(), write.SerializeAsString());
    write.set_id(Id(id_bytes, 'c'));
    write.set_basis(2);
    return change.commit_write(write, {});
  }));
  const auto disk = std::make_shared<MemoryStore>();
  node::LedgerReplica replica(disk);
  const auto bases_in = [](kv::Reader& store) {
    std::vector<uint64_t> ids;
    for (const kv::Entry& entry : must(store.scan(keys::bases(1), "", 10)))
      ids.push_back(kv::decode_key_number(entry.key));
    return ids;
  };
  uint64_t replicated = 0;
  const auto replicate = [&] {
    const pb::LedgerUpdate update =
        must(ledger_page(*rig.catalog, rig.catalog->state()->cluster.epoch(), 1, replicated, 100));
    must(replica.apply(update));
    replicated = update.cursor().sequence();
  };
  replicate();
  ASSERT_EQ(bases_in(*disk).size(), 6);

  must(rig.purger.sweep(limits::min_tombstone_age));
  must(rig.catalog->update([&](Transaction& change) { return add_basis(change, 5); }));
  replicate();
  const std::vector<uint64_t> in_use = {1, 2, 5};
  EXPECT_EQ(bases_in(rig.catalog->store()), in_use);
  EXPECT_EQ(bases_in(*disk), in_use);
}

TEST_F(Bases, OfAWideCodeAreSentAndReadInBoundedPages) {
  constexpr size_t basis_bytes = 100 * KiB;
  constexpr int count = 20;
  must(rig.catalog->update([&](Transaction& change) -> Result<> {
    for (int id = 1; id <= count; ++id) {
      pb::LedgerEntry entry;
      entry.mutable_basis()->set_id(id);
      entry.mutable_basis()->set_matrix(std::string(basis_bytes, 'm'));
      TRY(change.append(1, entry));
    }
    return establish(change, Proof::complete);
  }));
  constexpr size_t max_bytes = limits::ledger_page_bytes + basis_bytes + 1 * KiB;
  node::LedgerReplica replica(std::make_shared<MemoryStore>());
  pb::LedgerUpdate update;
  for (int page = 0; page == 0 || (page < count && update.cursor().partial()); ++page) {
    update = must(ledger_page(*rig.catalog, rig.catalog->state()->cluster.epoch(), 1,
                              update.cursor().sequence(), limits::page_entries));
    update.set_continues(page > 0);
    EXPECT_LT(update.ByteSizeLong(), max_bytes);
    must(replica.check(update));
    must(replica.apply(update));
  }
  pb::ReadLedger request;
  request.set_group(1);
  int bases = 0;
  for (pb::LedgerPage page = must(replica.read(request)); !page.entries().empty();
       page = must(replica.read(request))) {
    EXPECT_LT(page.ByteSizeLong(), max_bytes);
    for (const pb::LedgerEntry& entry : page.entries()) bases += entry.has_basis() ? 1 : 0;
    request.set_after(keys::of(1, *page.entries().rbegin()));
  }
  EXPECT_EQ(bases, count);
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
