#include "node/store/partial_shards.h"

#include <filesystem>

#include "node/store/pending_shards.h"
#include "tests/support/scratch.h"

namespace mendcast::node {
namespace {

// The shard belongs to an object of ten stripes, and has one row in each.
class PartialShardFiles : public testing::Test {
 protected:
  PartialShardFiles() {
    *descriptor.mutable_code() = to_message(must(parse_code("n=2,k=1,d=1,r=1")));
    *descriptor.mutable_slot_generation() = make_slot_generation(1, 0, 2);
    descriptor.set_write(write);
    descriptor.set_packet_bytes(limits::packet_bytes);
    descriptor.mutable_object()->set_size(10 * limits::packet_bytes);
    descriptor.set_coefficients("\1");
    restart();
  }

  void restart() {
    pending.emplace(folder.path());
    must(pending->recover());
  }
  // Adds stripes to the shard, as a job that is then interrupted. Returns how many it had before.
  uint64_t build(int stripes) {
    PartialShard partial = must(pending->partial_shards().take(descriptor));
    const uint64_t before = partial.stripes;
    for (; stripes > 0; --stripes) {
      Bytes row(limits::packet_bytes + check_bytes, 7);
      StripeCheck(write, partial.stripes++, 1).seal_source(0, row);
      must(partial.shard->append(row));
    }
    pending->partial_shards().give_back(std::move(partial));
    return before;
  }
  std::string path() const { return std::filesystem::directory_iterator(folder.path())->path(); }

  const Id write = Id(id_bytes, 'w');
  pb::ShardDescriptor descriptor;
  Scratch folder;
  std::optional<PendingShards> pending;
};

TEST_F(PartialShardFiles, NextJobContinuesAfterTheLastStripeEvenAfterARestart) {
  EXPECT_EQ(build(3), 0);
  EXPECT_EQ(build(2), 3);
  restart();
  EXPECT_EQ(pending->bytes(), 5 * (limits::packet_bytes + check_bytes));
  EXPECT_EQ(build(1), 5);
  restart();
  EXPECT_EQ(build(0), 6);
}

TEST_F(PartialShardFiles, TornOrCorruptStripeIsDroppedWithAllThatFollow) {
  build(6);
  std::filesystem::resize_file(path(), std::filesystem::file_size(path()) - 1);
  restart();
  EXPECT_EQ(build(0), 5);
  std::string bytes = slurp(path());
  bytes[shard_header_bytes + 2 * (limits::packet_bytes + check_bytes)] ^= 1;
  spit(path(), bytes);
  restart();
  EXPECT_EQ(build(4), 2);
  restart();
  EXPECT_EQ(build(0), 6);
}

TEST_F(PartialShardFiles, AnotherSlotGenerationStartsAfresh) {
  build(3);
  descriptor.mutable_slot_generation()->set_generation(3);
  EXPECT_EQ(build(0), 0);
}

TEST_F(PartialShardFiles, DiscardingTheWriteFreesItsSpace) {
  build(3);
  pending->partial_shards().discard(Id(id_bytes, 'x'));
  pending->partial_shards().expire();
  EXPECT_FALSE(std::filesystem::is_empty(folder.path()));
  pending->partial_shards().discard(write);
  EXPECT_TRUE(std::filesystem::is_empty(folder.path()));
  EXPECT_EQ(pending->bytes(), 0);
}

}  // namespace
}  // namespace mendcast::node
