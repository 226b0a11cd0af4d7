// The one kind of bucket policy that is supported, which lets anybody read some of the objects.
#pragma once

#include <string>
#include <vector>

#include "gateway/protocol/errors.h"

namespace mendcast::s3 {

class BucketPolicy {
 public:
  /// Parses a policy for `bucket`. A valid policy that does anything else is NotImplemented.
  static Result<BucketPolicy> parse(const std::string& json, const std::string& bucket);

  bool lets_anybody_read(const std::string& key) const;

 private:
  std::vector<std::string> patterns_;  // Each is a key, or a prefix followed by a star.
};

}  // namespace mendcast::s3
