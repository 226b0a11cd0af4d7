// The --credentials file, which lists the access keys, their rights, and the public buckets.
#pragma once

#include <map>
#include <set>

#include "mendcast/result.h"

namespace mendcast::s3 {

/// What an access key may read and write.
struct Rights {
  /// `name` is an object's name, or a prefix of names. "BUCKET/" stands for the whole bucket.
  bool may_read(const std::string& name) const;
  bool may_write(const std::string& name) const;
  /// These return true if there is a grant for at least a part of the bucket.
  bool has_grant_in(const std::string& bucket) const;
  bool may_write_in(const std::string& bucket) const;
  bool operator==(const Rights&) const = default;

  bool unrestricted = false;  ///< True for a key without grants, which may access every bucket.
  std::set<std::string> readable;  ///< Prefixes of names, such as "BUCKET/" or "BUCKET/logs/".
  std::set<std::string> writable;
};

struct Key {
  bool operator==(const Key&) const = default;

  std::string secret;
  Rights rights;
};

struct Credentials {
  std::map<std::string, Key> keys;  ///< Indexed by access key.
  std::set<std::string> public_buckets;
};

/// Parses a credentials file. Each line is `ACCESS_KEY SECRET_KEY [BUCKET[/PREFIX]:r|w|rw ...]` or
/// `public=BUCKET`. Errors give the line number but never quote the line, which may contain a
/// secret.
mendcast::Result<Credentials> parse_credentials(std::string_view contents);
mendcast::Result<Credentials> load_credentials(const std::string& path);

}  // namespace mendcast::s3
