#include "tests/cluster/locked_versions.h"

#include "common/base/crypto.h"

namespace mendcast {
namespace {

const Words as_delete = {"--request", "DELETE"};

}  // namespace

LockedVersions::LockedVersions(const Gateway& gateway) : gateway_(gateway) {
  gateway_.call("/vault",
                {"--request", "PUT", "--header", "x-amz-bucket-object-lock-enabled: true"});
}

std::string LockedVersions::send(const std::string& path, const Words& flags) const {
  return run(gateway_.request(path, Words{"--max-time", "10"} + flags)).out;
}

void LockedVersions::act(std::mt19937_64& random) {
  const std::string path = fmt::format("/vault/{}", random() % 3);
  const uint64_t choice = random() % 4;
  if (choice == 0) send(path, as_delete);
  if (choice == 1 && !versions_.empty())
    send(std::next(versions_.begin(), random() % versions_.size())->first, as_delete);
  if (choice < 2) return;

  const Scratch files;
  const std::string body = seeded_bytes(random() % (size_t{1} << random() % 18), random());
  spit(files / "body", body);
  const std::string id =
      send(path, {"--upload-file", files / "body", "--header", "x-amz-object-lock-mode: GOVERNANCE",
                  "--header", "x-amz-object-lock-retain-until-date: 2200-01-01T00:00:00Z",
                  "--output", "/dev/null", "--write-out", "%header{x-amz-version-id}"});
  if (!id.empty()) versions_[path + "?versionId=" + id] = sha256(body);
}

void LockedVersions::check_all() const {
  for (const auto& [path, digest] : versions_) {
    EXPECT_EQ(texts_of(send(path, as_delete), "Code"), Words{"AccessDenied"}) << path;
    EXPECT_EQ(sha256(gateway_.call(path)), digest) << path;
  }
}

bool LockedVersions::remove_bucket() const {
  const std::string listing = send("/vault?versions=", {});
  const Words keys = texts_of(listing, "Key"), ids = texts_of(listing, "VersionId");
  std::string objects;
  for (size_t i = 0; i < ids.size(); ++i)
    objects +=
        fmt::format("<Object><Key>{}</Key><VersionId>{}</VersionId></Object>", keys.at(i), ids[i]);
  send("/vault?delete=", {"--header", "x-amz-bypass-governance-retention: true", "--data",
                          "<Delete>" + objects + "</Delete>"});
  return texts_of(send("/vault", as_delete), "Code") == Words{"NoSuchBucket"};
}

}  // namespace mendcast
