#include "controller/catalog/catalog.h"

#include <filesystem>

#include "controller/catalog/catalog_file.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Catalog, ReadsDoNotWaitForACommit) {
  struct Interposed : kv::ForwardingStore {
    using ForwardingStore::ForwardingStore;
    Result<std::optional<std::string>> get(const std::string& wanted) override {
      EXPECT_FALSE(during_commit) << "this read would wait for the commit";
      return ForwardingStore::get(wanted);
    }
    Result<> commit(const kv::Changes& changes) override {
      if (during_commit) during_commit();
      return ForwardingStore::commit(changes);
    }
    std::function<void()> during_commit;
  };
  const Scratch folder;
  const auto file = must(kv::open_sqlite(folder / "catalog"));
  Interposed store(*file);
  const auto catalog = must(controller::Catalog::open(store, must(parse_code("n=4,k=2,d=2,r=2"))));
  must(catalog->update([&](controller::Transaction& change) {
    change.put("key", "value");
    store.during_commit = [&] {
      EXPECT_FALSE(must(catalog->store().get("key")));
      EXPECT_FALSE(must(controller::load_named(catalog->store(), "name")));
      EXPECT_TRUE(catalog->state()->groups.empty());
    };
    return Result<>();
  }));
  EXPECT_EQ(must(catalog->store().get("key")), "value");
}

TEST(Catalog, LateUpdateDoesNotRecreateARetiredGroup) {
  const Scratch folder;
  const auto file = must(kv::open_sqlite(folder / "catalog"));
  const auto catalog = must(controller::Catalog::open(*file, must(parse_code("n=4,k=2,d=2,r=2"))));
  const auto purge = [](controller::Transaction& change) {
    change.edit_group(1).set_purged_through(1);
    return Result<>();
  };
  must(catalog->update(purge));
  must(catalog->update([](controller::Transaction& change) {
    change.erase_group(1);
    return Result<>();
  }));
  EXPECT_TRUE(fails_with(catalog->update(purge), ErrorKind::unavailable, {"group 1", "retired"}));
  EXPECT_TRUE(catalog->state()->groups.empty());
}

TEST(Catalog, RestoringOrCopyingChangesTheOwnerButRenamingDoesNot) {
  const Scratch folder;
  const auto owner_in = [&](const std::string& name) {
    const auto file = must(kv::open_sqlite(controller::catalog_path(folder / name)));
    const auto store = must(controller::StampedStore::open(*file, folder / name));
    return must(controller::Catalog::open(*store, must(parse_code("n=4,k=2,d=2,r=2"))))
        ->state()
        ->cluster.owner();
  };
  std::filesystem::create_directory(folder / "first");
  const uint64_t owner = owner_in("first");
  const std::string backup = slurp(folder / "first/catalog.db");
  std::filesystem::rename(folder / "first", folder / "renamed");
  EXPECT_EQ(owner_in("renamed"), owner);
  std::filesystem::copy(folder / "renamed", folder / "copied");
  EXPECT_NE(owner_in("copied"), owner);
  spit(folder / "renamed/catalog.db", backup);
  EXPECT_NE(owner_in("renamed"), owner);
}

TEST(Formats, NewerCatalogIsRefused) {
  const Scratch folder;
  auto store = must(kv::open_sqlite(folder / "catalog"));
  pb::ClusterRecord cluster;
  cluster.set_format(4);
  must(store->commit({{keys::cluster, cluster.SerializeAsString()}}));
  EXPECT_TRUE(fails_with(controller::Catalog::open(*store, {}), ErrorKind::conflict, {"format 4"}));
}

}  // namespace
}  // namespace mendcast
