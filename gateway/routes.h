// Maps a request to its S3 operation, and to the right that the operation requires.
#pragma once

#include "gateway/operations/access.h"

namespace mendcast::s3 {

/// What a request's URL refers to.
enum class Target { service, bucket, object };

/// What the caller needs, for the request's object or else for its whole bucket.
enum class Right {
  read,
  write,
  either,        ///< For a bucket, a grant for any part of it is enough.
  write_some,    ///< The right to write to any part of the bucket. The operation checks the rest.
  list,          ///< The right to read the prefix that is listed.
  unrestricted,  ///< A key without grants.
  none,          ///< The operation authenticates the caller itself.
};

struct Route {
  std::string_view name;
  std::string_view method;
  Target target;
  /// A query parameter that the request must have, or "" if none is required.
  std::string selector;
  Result<> (*operation)(const Call&);
  Right right;
  /// The least exposure at which anyone may use the operation, if there is one.
  std::optional<Exposure> public_at;
  /// The parameters and headers that the operation implements, for `check_supported`. If the list
  /// includes x-amz-copy-source, the route matches only requests that have that header.
  std::string supported_options;
};

/// Returns the route for `request`, or an S3 error if no operation matches it.
Result<const Route*> find_route(const Request& request);

}  // namespace mendcast::s3
