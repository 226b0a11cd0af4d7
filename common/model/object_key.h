// The typed form of an object's stored name.
//
// Buckets, their settings and CORS rules, multipart uploads and their parts are stored as objects
// under reserved names. A reserved name begins with the byte FF, which UTF-8 never contains, so it
// cannot collide with a user's name and sorts after all of them. Only this module knows the
// encoding, which docs/formats.md specifies.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <variant>

#include "common/base/error.h"

namespace mendcast {

/// Identifies a multipart upload within the cluster.
class UploadKey {
 public:
  /// `id` is the UploadId that S3 clients see.
  UploadKey(const std::string& bucket, const std::string& id) : path_(bucket + "/" + id) {}

  /// Returns a key with a new id.
  static UploadKey create(const std::string& bucket);

  /// Converts from and to the form that messages carry, such as `Assembly.upload`.
  static UploadKey from_path(std::string path) { return UploadKey(std::move(path)); }
  const std::string& path() const { return path_; }

  std::string bucket() const { return path_.substr(0, path_.rfind('/')); }
  std::string id() const { return path_.substr(path_.rfind('/') + 1); }

  /// A move between groups collects its copies of an upload's parts under a staging upload. A
  /// manifest that has been moved keeps referring to that staging upload.
  bool is_staging() const;
  UploadKey new_staging() const;
  /// Returns the upload that the client created, whether or not this is a staging upload.
  UploadKey original() const;

  /// Returns the stored name of the upload's record.
  std::string encode() const;
  /// These return prefixes for listing the records of all uploads, or of some.
  static std::string prefix();
  static std::string prefix_in_bucket(const std::string& bucket);
  static std::string staging_prefix();

  auto operator<=>(const UploadKey&) const = default;

 private:
  explicit UploadKey(std::string path) : path_(std::move(path)) {}

  std::string path_;
};

struct PartKey {
  UploadKey upload;
  uint32_t number;

  /// The encoded names of an upload's parts sort by part number.
  std::string encode() const;
  static std::string prefix(const UploadKey& upload);
  static std::string prefix();
};

struct BucketKey {
  std::string bucket;

  std::string encode() const;
  /// Returns the prefix for listing the buckets whose names begin with `start`.
  static std::string prefix(const std::string& start);
};

struct CorsKey {
  std::string bucket;

  std::string encode() const;
};

/// One copy of a bucket's settings.
struct SettingsKey {
  std::string bucket;
  std::string copy;  ///< It only makes the name unique.

  std::string encode() const { return prefix(bucket) + copy; }
  /// These return prefixes for listing the copies of one bucket's settings, or of all.
  static std::string prefix(const std::string& bucket) { return prefix() + bucket + "/"; }
  static std::string prefix();
};

/// An ordinary object, which is stored under the name that its user gave it. See versions.h for the
/// names of its versions.
struct UserKey {
  std::string name;
};

/// A reserved name of a kind that a later release has added.
struct UnknownKey {};

using ObjectKey =
    std::variant<UserKey, BucketKey, CorsKey, SettingsKey, UploadKey, PartKey, UnknownKey>;

ObjectKey parse_object_key(std::string_view stored_name);

/// Returns the key if `stored_name` is of the kind `Key`.
template <typename Key>
std::optional<Key> parse_as(std::string_view stored_name) {
  ObjectKey key = parse_object_key(stored_name);
  if (Key* found = std::get_if<Key>(&key)) return std::move(*found);
  return std::nullopt;
}

/// Tells whether a name, or a prefix of names, is hidden from users.
bool is_reserved(std::string_view stored_name);

/// Validates a name like check_object_name, but also accepts reserved names and selectors of
/// versions.
Result<> check_stored_name(std::string_view stored_name);

bool is_bucket_name(std::string_view name);

/// Returns the bucket that the object or the upload's part is in, or "" if it is in none.
std::string bucket_of(std::string_view stored_name);

}  // namespace mendcast
