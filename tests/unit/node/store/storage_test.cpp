#include "node/store/storage.h"

#include <algorithm>
#include <filesystem>

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

const Id stored_write(id_bytes, 'w');

class NodeStorage : public testing::Test {
 protected:
  // Stores the shard of `stored_write` for an object of `size` bytes. With the default size it is a
  // small shard, which is kept in the database. With a full packet it is a file.
  void store_shard(size_t size = 0) {
    pb::ShardDescriptor descriptor;
    *descriptor.mutable_code() = to_message(must(parse_code("n=2,k=1,d=1,r=1")));
    *descriptor.mutable_slot_generation() = slot_generation;
    descriptor.set_write(stored_write);
    descriptor.set_packet_bytes(limits::packet_bytes);
    descriptor.mutable_object()->set_size(size);
    descriptor.set_coefficients("\1");
    std::unique_ptr<node::PendingShard> pending_shard = storage->pending_shards().create();
    must(pending_shard->append(Bytes(must(read_shape(descriptor)).total_bytes())));
    must(pending_shard->finish(descriptor));
    node::PendingShardBatch pending_shards;
    must(pending_shards.add(std::move(pending_shard)));
    must(storage->publish(slot_generation, pending_shards));
  }

  Result<> replicate_tombstone(uint64_t after, uint64_t sequence, const Id& cluster = "ours") {
    pb::LedgerUpdate update;
    update.set_cluster(cluster);
    update.set_after(after);
    update.mutable_cursor()->set_group(1);
    update.mutable_cursor()->set_sequence(sequence);
    update.add_entries()->mutable_write()->set_id(stored_write);
    update.mutable_entries(0)->mutable_write()->set_deleted(true);
    return storage->replicate(update, {});
  }

  Scratch folder;
  const pb::SlotGeneration slot_generation = make_slot_generation(1, 0, 1);
  std::unique_ptr<node::Storage> storage = must(node::Storage::open(folder.path()));
};

TEST_F(NodeStorage, ShardStoredAfterItsTombstoneIsDiscarded) {
  store_shard();
  EXPECT_TRUE(storage->read(slot_generation, stored_write));
  must(replicate_tombstone(0, 5));
  for (const size_t size : {size_t{0}, limits::packet_bytes}) {
    store_shard(size);
    EXPECT_EQ(storage->read(slot_generation, stored_write).error().kind, ErrorKind::not_found);
  }
}

TEST_F(NodeStorage, SmallShardOverwritesItsExistingFile) {
  spit(folder / ("shards/1-0-1/" + to_hex(stored_write)), "corrupt");
  store_shard(100);
  EXPECT_TRUE(storage->read(slot_generation, stored_write));
  pb::Inventory request;
  request.mutable_slot_generation()->set_group(1);
  EXPECT_EQ(must(storage->inventory(request)).slot_generations(0).digest(), stored_write);
}

TEST_F(NodeStorage, ForeignStaleOrNonContiguousLedgerUpdateIsRefused) {
  must(replicate_tombstone(0, 5));
  EXPECT_TRUE(fails_with(replicate_tombstone(5, 6, "theirs"), ErrorKind::conflict, {"cluster"}));
  EXPECT_TRUE(fails_with(replicate_tombstone(0, 3), ErrorKind::conflict, {"older"}));
  EXPECT_TRUE(fails_with(replicate_tombstone(7, 8), ErrorKind::conflict, {"gap"}));
}

TEST_F(NodeStorage, InventoryListsItsDirectoryOnceForAllPages) {
  const std::string shards = folder / "shards/1-0-1/";
  spit(shards + "other", "");
  std::vector<Id> stored, listed;
  for (size_t i = 0; i < limits::inventory_page_entries + 10; ++i) {
    std::filesystem::create_hard_link(
        shards + "other", shards + to_hex(stored.emplace_back(seeded_bytes(id_bytes, i))));
  }
  pb::Inventory request;
  *request.mutable_slot_generation() = slot_generation;
  for (const bool more : {true, false}) {
    const pb::InventoryPage page = must(storage->inventory(request));
    EXPECT_EQ(page.more(), more);
    listed.insert(listed.end(), page.writes().begin(), page.writes().end());
    request.set_after(listed.back());
    std::filesystem::remove_all(shards);  // The second page must not need the directory.
  }
  std::ranges::sort(stored);
  EXPECT_TRUE(listed == stored);
}

TEST_F(NodeStorage, DamagedHeaderOrDescriptorIsReportedAsCorruptNotMissing) {
  store_shard(limits::packet_bytes);
  const std::string path = files_under(folder / "shards").at(0);
  for (size_t at = 0; at < slurp(path).size(); ++at) {
    // Skip the row, which lies between the header and the descriptor.
    if (at == node::shard_header_bytes) at += limits::packet_bytes + check_bytes;
    flip_bit(path, at);
    const auto reader = storage->read(slot_generation, stored_write);
    ASSERT_TRUE(!reader && reader.error().kind == ErrorKind::corrupt) << at;
    flip_bit(path, at);
  }
}

TEST_F(NodeStorage, ConcurrentMultiStripePutsAreLimited) {
  std::vector<std::shared_ptr<void>> admitted;
  while (admitted.size() < limits::max_multi_stripe_puts)
    admitted.push_back(must(storage->pending_shards().acquire_long_put_permit()));
  EXPECT_TRUE(fails_with(storage->pending_shards().acquire_long_put_permit(), ErrorKind::conflict,
                         {std::to_string(limits::max_multi_stripe_puts)}));
  admitted.pop_back();
  EXPECT_TRUE(storage->pending_shards().acquire_long_put_permit());
}

}  // namespace
}  // namespace mendcast
