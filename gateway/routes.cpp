#include "gateway/routes.h"

#include "gateway/operations/operations.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

const std::vector<Route>& routes() {
  using enum Target;
  constexpr bool open_to_all = true, closed = false;
  static const std::string conditions = "if-match if-none-match";
  static const std::string copying = "x-amz-copy-source x-amz-copy-source-if-* ";
  static const std::vector<Route> all = {
      {"ListBuckets", "GET", service, "", list_buckets, Right::either},
      {"GetBucketLocation", "GET", bucket, "location", get_bucket_location, Right::either,
       open_to_all},
      {"GetBucketVersioning", "GET", bucket, "versioning", get_bucket_versioning, Right::either},
      {"GetBucketAcl", "GET", bucket, "acl", get_acl, Right::read},
      {"GetBucketCors", "GET", bucket, "cors", get_bucket_cors, Right::read},
      {"ListObjectVersions", "GET", bucket, "versions", list_object_versions, Right::read,
       open_to_all},
      {"ListMultipartUploads", "GET", bucket, "uploads", list_multipart_uploads, Right::read},
      {"ListObjectsV2", "GET", bucket, "list-type", list_objects_v2, Right::read, open_to_all},
      {"ListObjects", "GET", bucket, "", list_objects, Right::read, open_to_all},
      {"HeadBucket", "HEAD", bucket, "", head_bucket, Right::either, open_to_all},
      {"PutBucketAcl", "PUT", bucket, "acl", put_acl, Right::write},
      {"PutBucketCors", "PUT", bucket, "cors", put_bucket_cors, Right::write},
      {"CreateBucket", "PUT", bucket, "", create_bucket, Right::write},
      {"DeleteObjects", "POST", bucket, "delete", delete_objects, Right::write},
      {"DeleteBucketCors", "DELETE", bucket, "cors", delete_bucket_cors, Right::write},
      {"DeleteBucket", "DELETE", bucket, "", delete_bucket, Right::write},
      {"ListParts", "GET", object, "uploadId", list_parts, Right::either},
      {"GetObjectAcl", "GET", object, "acl", get_acl, Right::read},
      {"GetObjectAttributes", "GET", object, "attributes", get_object_attributes, Right::read,
       open_to_all},
      {"GetObjectTagging", "GET", object, "tagging", get_object_tagging, Right::read, open_to_all},
      {"GetObject", "GET", object, "", get_object, Right::read, open_to_all, "partNumber"},
      {"HeadObject", "HEAD", object, "", head_object, Right::read, open_to_all, "partNumber"},
      {"PutObjectAcl", "PUT", object, "acl", put_acl, Right::write},
      {"PutObjectTagging", "PUT", object, "tagging", put_object_tagging, Right::write},
      {"UploadPartCopy", "PUT", object, "uploadId", upload_part_copy, Right::write, closed,
       copying + "x-amz-copy-source-range partNumber"},
      {"UploadPart", "PUT", object, "uploadId", upload_part, Right::write, closed, "partNumber"},
      {"CopyObject", "PUT", object, "", copy_object, Right::write, closed, copying + conditions},
      {"PutObject", "PUT", object, "", put_object, Right::write, closed, conditions},
      {"CreateMultipartUpload", "POST", object, "uploads", create_multipart_upload, Right::write},
      {"CompleteMultipartUpload", "POST", object, "uploadId", complete_multipart_upload,
       Right::write, closed, conditions},
      {"AbortMultipartUpload", "DELETE", object, "uploadId", abort_multipart_upload, Right::write},
      {"DeleteObjectTagging", "DELETE", object, "tagging", delete_object_tagging, Right::write},
      {"DeleteObject", "DELETE", object, "", delete_object, Right::write, closed, conditions},
  };
  return all;
}

}  // namespace

// The first that fits is taken.
Result<const Route*> find_route(const Request& request) {
  const Target target = !request.key.empty()      ? Target::object
                        : !request.bucket.empty() ? Target::bucket
                                                  : Target::service;
  for (const Route& route : routes()) {
    if (route.method == request.method && route.target == target &&
        (route.selector.empty() || request.parameters.contains(route.selector)) &&
        (!is_among("x-amz-copy-source", route.taken) ||
         request.headers.contains("x-amz-copy-source")))
      return &route;
  }
  if (target == Target::service)
    return refuse(ErrorCode::MethodNotAllowed, "{} needs a bucket; {}", request.method,
                  path_style_advice);
  return refuse(request.method == "POST" ? ErrorCode::NotImplemented : ErrorCode::MethodNotAllowed,
                "this {} request is not supported", request.method);
}

}  // namespace mendcast::s3
