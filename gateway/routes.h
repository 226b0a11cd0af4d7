// Maps a request to its S3 operation, and to the right that the operation requires.
#pragma once

#include "gateway/operations/call.h"

namespace mendcast::s3 {

/// What a request's URL refers to.
enum class Target { service, bucket, object };

/// The access that the caller needs to the request's bucket.
enum class Right { read, write, either };

struct Route {
  std::string_view name;
  std::string_view method;
  Target target;
  /// A query parameter that the request must have, or "" if none is required.
  std::string selector;
  Result<> (*operation)(const Call&);
  Right right;
  /// True if anyone may use the operation on a public bucket.
  bool allows_anonymous = false;
  /// The parameters and headers that the operation implements, for `check_supported`. If the list
  /// includes x-amz-copy-source, the route matches only requests that have that header.
  std::string supported_options;
};

/// Returns the route for `request`, or an S3 error if no operation matches it.
Result<const Route*> find_route(const Request& request);

}  // namespace mendcast::s3
