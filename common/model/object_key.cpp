#include "common/model/object_key.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/model/versions.h"

namespace mendcast {
namespace {

constexpr char reserved_marker = '\xff';
constexpr char staging_marker = '~';  // No bucket name can begin with it.
constexpr size_t part_number_digits = 5;

// The second byte of a reserved name.
enum class KeyTag : char { bucket = 'b', cors = 'c', part = 'p', settings = 's', upload = 'u' };

std::string reserved_name(KeyTag tag, const std::string& rest) {
  return std::string{reserved_marker, static_cast<char>(tag)} + rest;
}

ObjectKey parse_part_key(const std::string& rest) {
  const size_t slash = rest.rfind('/');
  if (slash == std::string::npos) return UnknownKey();
  const std::optional<uint64_t> number = parse_number(rest.substr(slash + 1));
  if (!number || *number > UINT32_MAX) return UnknownKey();
  return PartKey{UploadKey::from_path(rest.substr(0, slash)), static_cast<uint32_t>(*number)};
}

}  // namespace

// Upload ids begin with the time, because S3 lists the uploads of one key in order of creation.
UploadKey UploadKey::create(const std::string& bucket) {
  return {bucket, fmt::format("{:012x}{}", unix_milliseconds(), to_hex(random_id()))};
}

bool UploadKey::is_staging() const { return path_.starts_with(staging_marker); }

UploadKey UploadKey::new_staging() const {
  return UploadKey(staging_marker + to_hex(random_bytes(8)) + "/" + original().path_);
}

UploadKey UploadKey::original() const {
  return is_staging() ? UploadKey(path_.substr(path_.find('/') + 1)) : *this;
}

std::string UploadKey::encode() const { return prefix() + path_; }
std::string UploadKey::prefix() { return reserved_name(KeyTag::upload, ""); }
std::string UploadKey::prefix_in_bucket(const std::string& bucket) {
  return prefix() + bucket + "/";
}
std::string UploadKey::staging_prefix() { return prefix() + staging_marker; }

std::string PartKey::encode() const {
  return fmt::format("{}{:0{}}", prefix(upload), number, part_number_digits);
}

std::string PartKey::prefix(const UploadKey& upload) {
  return reserved_name(KeyTag::part, upload.path() + "/");
}

std::string PartKey::prefix() { return reserved_name(KeyTag::part, ""); }

std::string BucketKey::encode() const { return prefix(bucket); }
std::string BucketKey::prefix(const std::string& start) {
  return reserved_name(KeyTag::bucket, start);
}

std::string CorsKey::encode() const { return reserved_name(KeyTag::cors, bucket); }

std::string SettingsKey::prefix() { return reserved_name(KeyTag::settings, ""); }

ObjectKey parse_object_key(std::string_view stored_name) {
  if (!is_reserved(stored_name)) return UserKey{std::string(stored_name)};
  if (stored_name.size() < 2) return UnknownKey();
  std::string rest(stored_name.substr(2));
  switch (static_cast<KeyTag>(stored_name[1])) {
    case KeyTag::bucket:
      return BucketKey{std::move(rest)};
    case KeyTag::cors:
      return CorsKey{std::move(rest)};
    case KeyTag::part:
      return parse_part_key(rest);
    case KeyTag::settings:
      return SettingsKey{rest.substr(0, rest.find('/')), rest.substr(rest.find('/') + 1)};
    case KeyTag::upload:
      return UploadKey::from_path(std::move(rest));
  }
  return UnknownKey();
}

bool is_reserved(std::string_view stored_name) { return stored_name.starts_with(reserved_marker); }

Result<> check_stored_name(std::string_view stored_name) {
  if (is_reserved(stored_name)) return check_object_name(stored_name.substr(1));
  return check_object_name(is_version_id(version_in(stored_name)) ? plain_name(stored_name)
                                                                  : stored_name);
}

bool is_bucket_name(std::string_view name) {
  const auto is_lower_alnum = [](char c) {
    return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9');
  };
  return name.size() >= 3 && name.size() <= limits::bucket_name_bytes &&
         is_lower_alnum(name.front()) && is_lower_alnum(name.back()) &&
         name.find("..") == std::string_view::npos && std::ranges::all_of(name, [&](char c) {
           return is_lower_alnum(c) || c == '-' || c == '.';
         });
}

std::string bucket_of(std::string_view stored_name) {
  if (const auto part = parse_as<PartKey>(stored_name)) return part->upload.original().bucket();
  const size_t slash = stored_name.find('/');
  if (slash == std::string_view::npos || !is_bucket_name(stored_name.substr(0, slash))) return {};
  return std::string(stored_name.substr(0, slash));
}

}  // namespace mendcast
