#include "controller/catalog/catalog.h"

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(Formats, ANewerCatalogIsRefused) {
  const Scratch folder;
  auto store = must(kv::open_sqlite(folder / "catalog"));
  pb::ClusterRecord cluster;
  cluster.set_format(3);
  must(store->commit({{keys::cluster, cluster.SerializeAsString()}}));
  EXPECT_THAT(refusal(controller::Catalog::open(*store, {})), HasSubstr("upgrade it"));
}

}  // namespace
}  // namespace mendcast
