#include "common/kv/store.h"

#include <sqlite3.h>

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

void execute(const std::string& path, const char* sql) {
  sqlite3* database = nullptr;
  sqlite3_open(path.c_str(), &database);
  EXPECT_EQ(sqlite3_exec(database, sql, nullptr, nullptr, nullptr), SQLITE_OK);
  sqlite3_close(database);
}

TEST(Store, ScansByPrefixInByteOrderAndDetectsCorruption) {
  const Scratch folder;
  const auto store = must(kv::open_sqlite(folder / "db"));
  must(store->commit({{"a", "0"}, {"a\xff", "1"}, {"a\xff\xff", ""}, {"b", "3"}}));
  EXPECT_EQ(must(store->scan("a\xff", "", 10)).size(), 2);
  EXPECT_EQ(must(store->scan("a", "a", 1)).at(0).value, "1");
  execute(folder / "db", "UPDATE entries SET value = x'34' WHERE value = x'33'");
  EXPECT_EQ(store->get("b").error().kind, ErrorKind::corrupt);
}

TEST(Store, BackupRestoredBesideANewerWalIsRejected) {
  const Scratch folder;
  const auto add = [&](kv::Store& store, char prefix) {
    kv::Changes changes;
    for (int i = 0; i < 1000; ++i) changes[prefix + kv::encode_key_number(i)] = seeded_bytes(50, i);
    must(store.commit(changes));
  };
  add(*must(kv::open_sqlite(folder / "db")), 'a');
  spit(folder / "restored", slurp(folder / "db"));
  must(must(kv::open_sqlite(folder / "db"))
           ->commit({{'a' + kv::encode_key_number(0), std::nullopt}}));
  const auto later = must(kv::open_sqlite(folder / "db"));
  add(*later, 'b');
  spit(folder / "restored-wal", slurp(folder / "db-wal"));
  EXPECT_TRUE(fails_with(kv::open_sqlite(folder / "restored"), ErrorKind::corrupt, {"-wal"}));
}

TEST(Formats, NewerStoreIsRefused) {
  const Scratch folder;
  execute(folder / "newer", "PRAGMA user_version = 3");
  EXPECT_TRUE(fails_with(kv::open_sqlite(folder / "newer"), ErrorKind::conflict, {"format 3"}));
}

}  // namespace
}  // namespace mendcast
