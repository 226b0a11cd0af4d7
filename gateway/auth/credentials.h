// The --credentials file, which lists the access keys, their rights, and the public buckets.
#pragma once

#include <map>
#include <set>

#include "mendcast/result.h"

namespace mendcast::s3 {

/// The buckets that an access key may read and write.
struct Rights {
  bool may_read(const std::string& bucket) const {
    return unrestricted || readable.contains(bucket);
  }
  bool may_write(const std::string& bucket) const {
    return unrestricted || writable.contains(bucket);
  }
  bool operator==(const Rights&) const = default;

  bool unrestricted = false;  ///< True for a key without grants, which may access every bucket.
  std::set<std::string> readable;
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

/// Parses a credentials file. Each line is `ACCESS_KEY SECRET_KEY [BUCKET:r|BUCKET:w|BUCKET:rw
/// ...]` or `public=BUCKET`. Errors give the line number but never quote the line, which may
/// contain a secret.
mendcast::Result<Credentials> parse_credentials(std::string_view contents);
mendcast::Result<Credentials> load_credentials(const std::string& path);

}  // namespace mendcast::s3
