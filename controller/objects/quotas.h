// Enforces the quotas of buckets, and reports their usage.
#pragma once

#include "controller/catalog/catalog.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Fails with ErrorKind::over_quota if a bucket that grows from `before` to `after` bytes exceeds
/// its quota. A change that does not grow the bucket is always allowed.
Result<> check_quota(const std::string& bucket, const pb::BucketSettings& settings, int64_t before,
                     int64_t after);

/// Checks the size that a put has declared against the quota in its bucket's `settings`.
Result<> check_quota_in_advance(kv::Reader& store, const pb::BeginPuts& request,
                                const pb::BucketSettings& settings);

/// Returns the usage of `bucket`, or of all buckets if it is empty.
Result<pb::Usage> report_usage(Catalog& catalog, const std::string& bucket);

}  // namespace mendcast::controller
