#include "gateway/routes.h"

#include "gateway/operations/operations.h"
#include "gateway/operations/transfers.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

using Routes = std::vector<Route>;

constexpr std::nullopt_t signed_only = std::nullopt;

Routes bucket_routes() {
  using enum Right;
  constexpr Target bucket = Target::bucket;
  return {
      {"ListBuckets", "GET", Target::service, "", list_buckets, either},

      {"GetBucketLocation", "GET", bucket, "location", get_bucket_location, either,
       Exposure::bucket},
      {"GetBucketVersioning", "GET", bucket, "versioning", get_bucket_versioning, either},
      {"GetObjectLockConfiguration", "GET", bucket, "object-lock", get_object_lock_configuration,
       either},
      {"GetBucketEncryption", "GET", bucket, "encryption", get_bucket_encryption, either},
      {"GetBucketAcl", "GET", bucket, "acl", get_acl, read},
      {"GetBucketCors", "GET", bucket, "cors", get_bucket_cors, read},
      {"GetBucketTagging", "GET", bucket, "tagging", get_bucket_tagging, read},
      {"GetBucketLifecycleConfiguration", "GET", bucket, "lifecycle", get_bucket_lifecycle, read},
      {"GetBucketPolicy", "GET", bucket, "policy", get_bucket_policy, read},
      {"GetBucketPolicyStatus", "GET", bucket, "policyStatus", get_bucket_policy_status, read},
      {"GetPublicAccessBlock", "GET", bucket, "publicAccessBlock", get_public_access_block, read},
      {"ListObjectVersions", "GET", bucket, "versions", list_object_versions, list,
       Exposure::bucket},
      {"ListMultipartUploads", "GET", bucket, "uploads", list_multipart_uploads, list},
      {"ListObjectsV2", "GET", bucket, "list-type", list_objects_v2, list, Exposure::bucket},
      {"ListObjects", "GET", bucket, "", list_objects, list, Exposure::bucket},
      {"HeadBucket", "HEAD", bucket, "", head_bucket, either, Exposure::bucket},

      {"PutBucketAcl", "PUT", bucket, "acl", put_acl, write, signed_only, "x-amz-acl"},
      {"PutBucketCors", "PUT", bucket, "cors", put_bucket_cors, write},
      {"PutBucketTagging", "PUT", bucket, "tagging", put_bucket_tagging, write},
      {"PutBucketEncryption", "PUT", bucket, "encryption", put_bucket_encryption, unrestricted},
      {"PutBucketVersioning", "PUT", bucket, "versioning", put_bucket_versioning, unrestricted},
      {"PutObjectLockConfiguration", "PUT", bucket, "object-lock", put_object_lock_configuration,
       unrestricted, signed_only, "x-amz-bucket-object-lock-token"},
      {"PutBucketLifecycleConfiguration", "PUT", bucket, "lifecycle", put_bucket_lifecycle,
       unrestricted},
      {"PutBucketPolicy", "PUT", bucket, "policy", put_bucket_policy, unrestricted},
      {"PutPublicAccessBlock", "PUT", bucket, "publicAccessBlock", put_public_access_block,
       unrestricted},
      {"CreateBucket", "PUT", bucket, "", create_bucket, write_some, signed_only,
       "x-amz-acl x-amz-bucket-object-lock-enabled"},
      {"DeleteObjects", "POST", bucket, "delete", delete_objects, write_some},
      {"PostObject", "POST", bucket, "", post_object, none},

      {"DeleteBucketCors", "DELETE", bucket, "cors", delete_bucket_cors, write},
      {"DeleteBucketTagging", "DELETE", bucket, "tagging", delete_bucket_tagging, write},
      {"DeleteBucketEncryption", "DELETE", bucket, "encryption", delete_bucket_encryption,
       unrestricted},
      {"DeleteBucketLifecycle", "DELETE", bucket, "lifecycle", delete_bucket_lifecycle,
       unrestricted},
      {"DeleteBucketPolicy", "DELETE", bucket, "policy", delete_bucket_policy, unrestricted},
      {"DeletePublicAccessBlock", "DELETE", bucket, "publicAccessBlock", delete_public_access_block,
       unrestricted},
      {"DeleteBucket", "DELETE", bucket, "", delete_bucket, write},
  };
}

Routes object_routes() {
  using enum Right;
  constexpr Target object = Target::object;
  const std::string version = "versionId ", conditions = "if-match if-none-match ",
                    copy_headers = "x-amz-copy-source x-amz-copy-source-if-* ";
  return {
      {"ListParts", "GET", object, "uploadId", list_parts, either},
      {"GetObjectAcl", "GET", object, "acl", get_acl, read, signed_only, version},
      {"GetObjectRetention", "GET", object, "retention", get_object_retention, read, signed_only,
       version},
      {"GetObjectLegalHold", "GET", object, "legal-hold", get_object_legal_hold, read, signed_only,
       version},
      {"GetObjectAttributes", "GET", object, "attributes", get_object_attributes, read,
       Exposure::bucket, version},
      {"GetObjectTagging", "GET", object, "tagging", get_object_tagging, read, Exposure::bucket,
       version},
      {"GetObject", "GET", object, "", get_object, read, Exposure::object, version + "partNumber"},
      {"HeadObject", "HEAD", object, "", head_object, read, Exposure::object,
       version + "partNumber"},

      {"PutObjectAcl", "PUT", object, "acl", put_acl, write, signed_only, version + "x-amz-acl"},
      {"PutObjectTagging", "PUT", object, "tagging", put_object_tagging, write, signed_only,
       version},
      {"PutObjectRetention", "PUT", object, "retention", put_object_retention, write, signed_only,
       version},
      {"PutObjectLegalHold", "PUT", object, "legal-hold", put_object_legal_hold, write, signed_only,
       version},
      {"UploadPartCopy", "PUT", object, "uploadId", upload_part_copy, write, signed_only,
       copy_headers + "x-amz-copy-source-range partNumber"},
      {"UploadPart", "PUT", object, "uploadId", upload_part, write, signed_only, "partNumber"},
      {"CopyObject", "PUT", object, "", copy_object, write, signed_only,
       copy_headers + conditions + new_object_options},
      {"PutObject", "PUT", object, "", put_object, write, signed_only,
       conditions + new_object_options},
      {"CreateMultipartUpload", "POST", object, "uploads", create_multipart_upload, write,
       signed_only, new_object_options},
      {"CompleteMultipartUpload", "POST", object, "uploadId", complete_multipart_upload, write,
       signed_only, conditions},

      {"AbortMultipartUpload", "DELETE", object, "uploadId", abort_multipart_upload, write},
      {"DeleteObjectTagging", "DELETE", object, "tagging", delete_object_tagging, write,
       signed_only, version},
      {"DeleteObject", "DELETE", object, "", delete_object, write, signed_only,
       version + conditions},
  };
}

// The first matching route is used, so specific routes must come before general ones.
const Routes& routes_for(Target target) {
  static const Routes for_buckets = bucket_routes(), for_objects = object_routes();
  return target == Target::object ? for_objects : for_buckets;
}

}  // namespace

Result<const Route*> find_route(const Request& request) {
  const Target target = !request.key.empty()      ? Target::object
                        : !request.bucket.empty() ? Target::bucket
                                                  : Target::service;
  for (const Route& route : routes_for(target)) {
    if (route.method == request.method && route.target == target &&
        (route.selector.empty() || request.parameters.contains(route.selector)) &&
        (!matches_list("x-amz-copy-source", route.supported_options) ||
         request.headers.contains("x-amz-copy-source")))
      return &route;
  }
  if (target == Target::service)
    return refuse(ErrorCode::MethodNotAllowed, "{} needs a bucket; {}", request.method,
                  domain_flag_hint);
  return refuse(request.method == "POST" ? ErrorCode::NotImplemented : ErrorCode::MethodNotAllowed,
                "this {} request is not supported", request.method);
}

}  // namespace mendcast::s3
