// Decides what a caller may do, from its key's grants and the bucket's public access.
#pragma once

#include "gateway/operations/call.h"

namespace mendcast::s3 {

/// How much of a bucket anybody may read, without a key.
enum class Exposure {
  nothing,
  object,  ///< The bucket's policy covers this key.
  bucket,  ///< The credentials file makes every object public, and the listing too.
};

/// `key` is empty for the bucket itself. Old versions are never public, so pass `wants_versions`
/// for a request that names or lists versions.
Result<Exposure> exposure_of(const Call& call, const std::string& bucket, const std::string& key,
                             bool wants_versions = false);

/// Returns AccessDenied for a caller that lacks the grant `right`, which is 'r' or 'w', for `name`.
Error lacks_grant(const Call& call, char right, const std::string& name);

Result<> check_may_write(const Call& call, const std::string& name);

/// Fails unless the caller's key has no grants. `action` completes the phrase "only such a key
/// may".
Result<> check_unrestricted(const Call& call, std::string_view action);

/// Returns true if the request asks to bypass governance retention, and its key may do so.
bool bypasses_governance(const Call& call);

/// Checks the request's x-amz-acl. ACLs are not stored, so public-read is accepted only for
/// something that is public already.
Result<> check_canned_acl(const Call& call);

}  // namespace mendcast::s3
