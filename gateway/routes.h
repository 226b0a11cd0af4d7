// Which operation a request asks for, and which right that needs.
#pragma once

#include "gateway/operations/call.h"

namespace mendcast::s3 {

enum class Target { service, bucket, object };

/// To the request's bucket.
enum class Right { read, write, either };

struct Route {
  std::string_view name;
  std::string_view method;
  Target target;
  std::string selector;  ///< A parameter that the request must have.
  Result<> (*operation)(const Call&);
  Right right;
  bool is_open = false;  ///< To anybody, if the bucket is public.
  std::string taken;  ///< As for check_supported. With x-amz-copy-source, the request must have it.
};

Result<const Route*> find_route(const Request& request);

}  // namespace mendcast::s3
