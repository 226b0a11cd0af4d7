// Finds buckets and their settings in the cluster. A bucket B exists if it has a bucket record or
// settings, or if any object's name begins with "B/".
#pragma once

#include "common/model/versions.h"
#include "gateway/operations/call.h"

namespace mendcast::s3 {

/// Returns the bucket's record, or its first object if it has no record, together with its
/// settings. Fails with NoSuchBucket if there is no such bucket.
Result<pb::Object> find_bucket(const Call& call, const std::string& bucket);
/// Calls `find_bucket` for the request's bucket, and adds the bucket's region to the response
/// headers.
Result<pb::Object> find_request_bucket(const Call& call);
Result<pb::BucketSettings> find_settings(const Call& call, const std::string& bucket);

/// Checks that the request's bucket exists, creates its record if it has none, and returns its
/// settings. Call this before changing a bucket, so that the bucket still exists after its last
/// object is deleted.
Result<pb::BucketSettings> ensure_bucket_record(const Call& call);

/// Fails with InvalidRequest unless the request's bucket has object lock.
Result<> check_has_object_lock(const Call& call);

/// Changes one setting of the request's bucket to its value in `settings`.
Result<> configure(const Call& call, pb::ConfigureBucket::Setting setting,
                   const pb::BucketSettings& settings);

}  // namespace mendcast::s3
