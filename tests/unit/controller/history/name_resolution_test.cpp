#include "controller/history/name_resolution.h"

#include "tests/support/memory_store.h"
#include "tests/support/scratch.h"
#include "tests/unit/controller/mirror_group.h"

namespace mendcast::controller {
namespace {

TEST(NameResolution, ManifestWithoutPartsIsKeptOnlyWhileAGroupIsLeftOut) {
  const Code code = must(parse_code("n=2,k=1,d=1,r=1"));
  MemoryStore disk;
  const std::unique_ptr<Catalog> catalog = must(Catalog::open(disk, code));
  pb::Write manifest;
  manifest.set_id(Id(id_bytes, 'm'));
  manifest.set_group(1);
  manifest.mutable_object()->set_name("bucket/key");
  *manifest.mutable_object()->mutable_assembly() =
      assemble(UploadKey("bucket", "1"), {pb::Object()});
  must(catalog->update([&](Transaction& change) -> Result<> {
    TRY(create_mirror_group(change, 1, code));
    TRY(change.append_write(manifest));
    return {};
  }));
  const auto is_kept = [&] {
    return must(load_write(catalog->store(), keys::write(1, manifest.id()))).has_value();
  };

  RecoveryPlan plan;
  plan.ledgers[1] = {};
  plan.left_out.groups = {2};
  EXPECT_THAT(must(resolve_names(*catalog, plan)), testing::IsEmpty());
  EXPECT_TRUE(is_kept());
  EXPECT_FALSE(must(load_named(catalog->store(), "bucket/key")));

  plan.left_out.groups.clear();
  EXPECT_THAT(must(resolve_names(*catalog, plan)), testing::ElementsAre("bucket/key"));
  EXPECT_FALSE(is_kept());
}

}  // namespace
}  // namespace mendcast::controller
