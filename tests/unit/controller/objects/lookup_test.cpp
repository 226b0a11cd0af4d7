#include "controller/objects/lookup.h"

#include "controller/objects/read_leases.h"
#include "tests/support/memory_store.h"
#include "tests/support/scratch.h"
#include "tests/unit/controller/mirror_group.h"

namespace mendcast::controller {
namespace {

class Lookup : public testing::Test {
 protected:
  Lookup() {
    must(
        catalog->update([&](Transaction& change) { return create_mirror_group(change, 1, code); }));
  }

  pb::Write store(const std::string& name, const std::string& key_header = "") {
    pb::Write write;
    write.set_id(fmt::format("write{:011}", ++writes));
    write.set_group(1);
    write.mutable_object()->set_name(name);
    (*write.mutable_object()->mutable_headers())[upload_key_header] = key_header;
    must(catalog->update([&](Transaction& change) { return change.commit_write(write, {}); }));
    return write;
  }

  std::vector<std::string> uploads_after(const std::string& after) const {
    pb::List request;
    request.set_prefix("bucket/");
    request.set_after(after);
    request.set_limit(2);
    const pb::Listing listing = must(list_uploads(*catalog, request));
    std::vector<std::string> names;
    for (const pb::Object& upload : listing.objects()) names.push_back(upload.name());
    return names;
  }

  const Code code = must(parse_code("n=2,k=1,d=1,r=1"));
  MemoryStore disk;
  std::unique_ptr<Catalog> catalog = must(Catalog::open(disk, code));
  int writes = 0;
};

TEST_F(Lookup, PageOfObjectsEndsAtItsByteLimit) {
  constexpr size_t object_bytes = 10 * KiB;
  for (int i = 100; i < 250; ++i) store(std::to_string(i), std::string(object_bytes, 'h'));
  pb::List request;
  const pb::Listing first = must(list_objects(*catalog, request));
  EXPECT_LT(first.ByteSizeLong(), limits::listing_page_bytes + 2 * object_bytes);
  ASSERT_TRUE(first.more());
  request.set_after(first.last());
  const pb::Listing second = must(list_objects(*catalog, request));
  EXPECT_FALSE(second.more());
  EXPECT_EQ(first.objects_size() + second.objects_size(), 150);
}

TEST_F(Lookup, UploadsArePagedByKeyAndAreIndexedWhenAnOlderCatalogIsOpened) {
  const auto listed = [](const std::string& key, const std::string& id) {
    return "bucket/" + key + '\0' + id;
  };
  store(UploadKey("bucket", "1").encode(), "c");
  store(UploadKey("bucket", "2").encode(), "a");
  store(UploadKey("bucket", "3").encode(), "a");
  const pb::Write aborted = store(UploadKey("bucket", "4").encode(), "b");
  must(catalog->update([&](Transaction& change) { return change.delete_write(aborted, true); }));
  for (int pass = 0; pass < 2; ++pass) {
    EXPECT_EQ(uploads_after(""), (std::vector{listed("a", "2"), listed("a", "3")}));
    EXPECT_EQ(uploads_after(listed("a", "3")), std::vector{listed("c", "1")});
    must(erase_all(disk, keys::uploads));
    catalog = must(Catalog::open(disk, code));
  }
}

TEST_F(Lookup, SmallObjectIsLeasedOnlyOnRequest) {
  const pb::Write write = store("hot");
  ReadLeases leases(*catalog);
  const Membership membership(1h);
  const auto look_up = [&] { return locate(*catalog, membership, "hot"); };
  EXPECT_FALSE(must(leases.begin("reader", false, look_up)).leased());
  EXPECT_TRUE(leases.release(write));
  EXPECT_TRUE(must(leases.begin("reader", true, look_up)).leased());
  EXPECT_FALSE(leases.release(write));
}

}  // namespace
}  // namespace mendcast::controller
