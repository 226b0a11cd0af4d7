#include "common/kv/overlay.h"

#include <random>

#include "tests/support/memory_store.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Overlay, ScanMatchesTheStoreAfterTheCommit) {
  std::mt19937_64 random(1);
  const auto key = [&] { return fmt::format("{}{}", random() % 2, random() % 10); };
  const auto keys_in = [](kv::Reader& reader, const std::string& after, size_t limit) {
    std::string found;
    for (const kv::Entry& entry : must(reader.scan("1", after, limit)))
      found += entry.key + "=" + entry.value + " ";
    return found;
  };
  MemoryStore store;
  for (int turn = 0; turn < 500; ++turn) {
    kv::Overlay overlay(store);
    for (int i = 0; i < 6; ++i)
      overlay.changes[key()] = random() % 2 == 0 ? std::optional(key()) : std::nullopt;
    const std::string after = key();
    const size_t limit = 1 + random() % 4;
    const std::string before_commit = keys_in(overlay, after, limit);
    must(store.commit(overlay.changes));
    ASSERT_EQ(before_commit, keys_in(store, after, limit));
  }
}

}  // namespace
}  // namespace mendcast
