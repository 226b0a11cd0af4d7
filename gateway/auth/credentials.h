// The file behind --credentials: who may do what.
#pragma once

#include <map>
#include <set>

#include "mendcast/result.h"

namespace mendcast::s3 {

struct Rights {
  bool may_read(const std::string& bucket) const { return has_all || readable.contains(bucket); }
  bool may_write(const std::string& bucket) const { return has_all || writable.contains(bucket); }
  bool operator==(const Rights&) const = default;

  bool has_all = false;
  std::set<std::string> readable;
  std::set<std::string> writable;
};

struct Key {
  bool operator==(const Key&) const = default;

  std::string secret;
  Rights rights;
};

struct Credentials {
  std::map<std::string, Key> keys;  ///< By access key.
  std::set<std::string> public_buckets;
};

/// A line is `ACCESS_KEY SECRET_KEY [BUCKET:r|BUCKET:w|BUCKET:rw ...]` or `public=BUCKET`. An error
/// names its line, and never quotes it.
mendcast::Result<Credentials> parse_credentials(std::string_view contents);
mendcast::Result<Credentials> load_credentials(const std::string& path);

}  // namespace mendcast::s3
