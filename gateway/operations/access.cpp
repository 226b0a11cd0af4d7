#include "gateway/operations/access.h"

#include "common/base/text.h"
#include "gateway/auth/bucket_policy.h"
#include "gateway/operations/bucket_record.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {

Result<Exposure> exposure_of(const Call& call, const std::string& bucket, const std::string& key,
                             bool wants_versions) {
  const Result<pb::BucketSettings> found = find_settings(call, bucket);
  const pb::BucketSettings settings =
      has_code(found, ErrorCode::NoSuchBucket) ? pb::BucketSettings() : TRY(found);
  if (settings.public_access_block().restrict_public_buckets() ||
      (wants_versions && is_versioned(settings)))
    return Exposure::nothing;
  if (call.credentials.public_buckets.contains(bucket)) return Exposure::bucket;
  const Result<BucketPolicy> policy = BucketPolicy::parse(settings.policy(), bucket);
  return !key.empty() && policy && policy->lets_anybody_read(key) ? Exposure::object
                                                                  : Exposure::nothing;
}

Error lacks_grant(const Call& call, char right, const std::string& name) {
  if (call.caller.access_key.empty())
    return refuse(ErrorCode::AccessDenied,
                  "anonymous access is not allowed; sign the request with a key from the "
                  "gateway's --credentials");
  return refuse(
      ErrorCode::AccessDenied,
      "this key may not {} '{}'; that needs a grant such as {}:{} in the gateway's --credentials",
      right == 'w' ? "write to" : "read", name, split(name, '/')[0], right);
}

Result<> check_may_write(const Call& call, const std::string& name) {
  return call.caller.rights.may_write(name) ? Result<>() : lacks_grant(call, 'w', name);
}

Result<> check_unrestricted(const Call& call, std::string_view action) {
  if (call.caller.rights.unrestricted) return {};
  return refuse(ErrorCode::AccessDenied,
                "only a key without grants in the gateway's --credentials may {}", action);
}

bool bypasses_governance(const Call& call) {
  return call.caller.rights.unrestricted &&
         lower_case(call.request.header("x-amz-bypass-governance-retention")) == "true";
}

Result<> check_canned_acl(const Call& call) {
  const Request& request = call.request;
  const std::string acl = lower_case(request.header("x-amz-acl"));
  if (acl.empty() || matches_list(acl, "private bucket-owner-full-control bucket-owner-read"))
    return {};
  const Result<pb::BucketSettings> settings = find_settings(call, request.bucket);
  if (settings && settings->public_access_block().block_public_acls())
    return refuse(ErrorCode::AccessDenied, "the bucket's public access block forbids public ACLs");
  if (acl == "public-read" &&
      TRY(exposure_of(call, request.bucket, request.key)) != Exposure::nothing)
    return {};
  return refuse(
      ErrorCode::NotImplemented,
      "x-amz-acl can only be private, or public-read for what is public already; make objects "
      "public with a bucket policy");
}

}  // namespace mendcast::s3
