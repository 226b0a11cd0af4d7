#include "gateway/routes.h"

#include "gateway/operations/operations.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// The first matching route is used, so specific routes must come before general ones.
const std::vector<Route>& routes() {
  using enum Target;
  constexpr bool anonymous_ok = true, signed_only = false;
  static const std::string conditions = "if-match if-none-match";
  static const std::string copy_headers = "x-amz-copy-source x-amz-copy-source-if-* ";
  static const std::vector<Route> all = {
      {"ListBuckets", "GET", service, "", list_buckets, Right::either},
      {"GetBucketLocation", "GET", bucket, "location", get_bucket_location, Right::either,
       anonymous_ok},
      {"GetBucketVersioning", "GET", bucket, "versioning", get_bucket_versioning, Right::either},
      {"GetBucketAcl", "GET", bucket, "acl", get_acl, Right::read},
      {"GetBucketCors", "GET", bucket, "cors", get_bucket_cors, Right::read},
      {"ListObjectVersions", "GET", bucket, "versions", list_object_versions, Right::read,
       anonymous_ok},
      {"ListMultipartUploads", "GET", bucket, "uploads", list_multipart_uploads, Right::read},
      {"ListObjectsV2", "GET", bucket, "list-type", list_objects_v2, Right::read, anonymous_ok},
      {"ListObjects", "GET", bucket, "", list_objects, Right::read, anonymous_ok},
      {"HeadBucket", "HEAD", bucket, "", head_bucket, Right::either, anonymous_ok},
      {"PutBucketAcl", "PUT", bucket, "acl", put_acl, Right::write},
      {"PutBucketCors", "PUT", bucket, "cors", put_bucket_cors, Right::write},
      {"CreateBucket", "PUT", bucket, "", create_bucket, Right::write},
      {"DeleteObjects", "POST", bucket, "delete", delete_objects, Right::write},
      {"DeleteBucketCors", "DELETE", bucket, "cors", delete_bucket_cors, Right::write},
      {"DeleteBucket", "DELETE", bucket, "", delete_bucket, Right::write},
      {"ListParts", "GET", object, "uploadId", list_parts, Right::either},
      {"GetObjectAcl", "GET", object, "acl", get_acl, Right::read},
      {"GetObjectAttributes", "GET", object, "attributes", get_object_attributes, Right::read,
       anonymous_ok},
      {"GetObjectTagging", "GET", object, "tagging", get_object_tagging, Right::read, anonymous_ok},
      {"GetObject", "GET", object, "", get_object, Right::read, anonymous_ok, "partNumber"},
      {"HeadObject", "HEAD", object, "", head_object, Right::read, anonymous_ok, "partNumber"},
      {"PutObjectAcl", "PUT", object, "acl", put_acl, Right::write},
      {"PutObjectTagging", "PUT", object, "tagging", put_object_tagging, Right::write},
      {"UploadPartCopy", "PUT", object, "uploadId", upload_part_copy, Right::write, signed_only,
       copy_headers + "x-amz-copy-source-range partNumber"},
      {"UploadPart", "PUT", object, "uploadId", upload_part, Right::write, signed_only,
       "partNumber"},
      {"CopyObject", "PUT", object, "", copy_object, Right::write, signed_only,
       copy_headers + conditions},
      {"PutObject", "PUT", object, "", put_object, Right::write, signed_only, conditions},
      {"CreateMultipartUpload", "POST", object, "uploads", create_multipart_upload, Right::write},
      {"CompleteMultipartUpload", "POST", object, "uploadId", complete_multipart_upload,
       Right::write, signed_only, conditions},
      {"AbortMultipartUpload", "DELETE", object, "uploadId", abort_multipart_upload, Right::write},
      {"DeleteObjectTagging", "DELETE", object, "tagging", delete_object_tagging, Right::write},
      {"DeleteObject", "DELETE", object, "", delete_object, Right::write, signed_only, conditions},
  };
  return all;
}

}  // namespace

Result<const Route*> find_route(const Request& request) {
  const Target target = !request.key.empty()      ? Target::object
                        : !request.bucket.empty() ? Target::bucket
                                                  : Target::service;
  for (const Route& route : routes()) {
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
