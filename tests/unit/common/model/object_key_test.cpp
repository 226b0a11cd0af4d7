#include "common/model/object_key.h"

#include "common/model/multipart.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

const std::string reserved_byte = "\xff";

// Released catalogs and ledgers hold these exact bytes.
TEST(ObjectKey, EncodesToTheReleasedNames) {
  const UploadKey upload("photos", "01ab");
  EXPECT_EQ(BucketKey{"photos"}.encode(), reserved_byte + "bphotos");
  EXPECT_EQ(CorsKey{"photos"}.encode(), reserved_byte + "cphotos");
  EXPECT_EQ(upload.encode(), reserved_byte + "uphotos/01ab");
  EXPECT_EQ((PartKey{upload, 42}.encode()), reserved_byte + "pphotos/01ab/00042");
  EXPECT_THAT(upload.new_staging().path(), testing::MatchesRegex("~[0-9a-f]{16}/photos/01ab"));
}

TEST(ObjectKey, ParsesEachKind) {
  EXPECT_EQ(parse_as<UserKey>("bphotos/cat").value().name, "bphotos/cat");
  EXPECT_EQ(parse_as<BucketKey>(reserved_byte + "bphotos").value().bucket, "photos");
  EXPECT_EQ(parse_as<CorsKey>(reserved_byte + "cphotos").value().bucket, "photos");
  EXPECT_EQ(parse_as<UploadKey>(reserved_byte + "uphotos/01ab").value().id(), "01ab");
  const PartKey part = parse_as<PartKey>(reserved_byte + "pphotos/01ab/10000").value();
  EXPECT_EQ(part.upload, UploadKey("photos", "01ab"));
  EXPECT_EQ(part.number, 10000);
  EXPECT_FALSE(parse_as<BucketKey>(reserved_byte + "cphotos"));
}

TEST(ObjectKey, UnrecognisedReservedNamesAreNeverUserKeys) {
  for (const char* rest : {"", "zfuture", "pnoslash", "pphotos/01ab/", "pphotos/01ab/9999999999"})
    EXPECT_TRUE(parse_as<UnknownKey>(reserved_byte + rest)) << rest;
}

TEST(ObjectKey, RepeatedMovesKeepTheOriginalUpload) {
  const UploadKey upload("photos", "01ab");
  const UploadKey moved_twice = upload.new_staging().new_staging();
  EXPECT_FALSE(upload.is_staging());
  EXPECT_TRUE(moved_twice.is_staging());
  EXPECT_EQ(moved_twice.original(), upload);
  EXPECT_TRUE(moved_twice.encode().starts_with(UploadKey::staging_prefix()));
  EXPECT_FALSE(moved_twice.encode().starts_with(UploadKey::prefix_in_bucket("photos")));
}

TEST(ObjectKey, RecordsAndManifestsOwnPartsButPartsDoNot) {
  const UploadKey upload("photos", "01ab");
  pb::Object record, part, manifest, plain;
  record.set_name(upload.encode());
  part.set_name(PartKey{upload, 1}.encode());
  manifest.set_name("photos/cat");
  *manifest.mutable_assembly() = assemble(upload, {part});
  plain.set_name("photos/dog");

  EXPECT_EQ(owned_upload(record), upload);
  EXPECT_EQ(owned_upload(manifest), upload);
  EXPECT_EQ(owned_upload(part), std::nullopt);
  EXPECT_EQ(parent_upload(part), upload);
  EXPECT_EQ(parent_upload(manifest), upload);
  EXPECT_EQ(parent_upload(record), std::nullopt);
  EXPECT_FALSE(owned_upload(plain) || parent_upload(plain));
}

}  // namespace
}  // namespace mendcast
