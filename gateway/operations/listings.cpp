// The operations that list a bucket's objects and multipart uploads.
#include "common/base/text.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// Parses the parameters, and builds the parts of the response, that all listings have in common.
class Listing {
 public:
  Listing(const Call& call, const char* root) : result(root), call_(call) {}

  // Checks that the bucket exists, parses the paging parameters, and echoes them in `result`.
  Result<PageRequest> begin(const std::string& after, const std::string& limit_parameter,
                            const char* limit_element) {
    const Request& request = call_.request;
    TRY(find_request_bucket(call_));
    url_encode_ = request.parameters.contains("encoding-type");
    if (url_encode_ && request.parameter("encoding-type") != "url")
      return refuse(ErrorCode::InvalidArgument, "encoding-type can only be url");
    const uint64_t max_entries = TRY(request.number(limit_parameter, limits::page_entries));
    const PageRequest page_request{request.parameter("prefix"), request.parameter("delimiter"),
                                   after, std::min<uint64_t>(max_entries, limits::page_entries)};
    result.add("Prefix", encode_key(page_request.prefix)).add(limit_element, max_entries);
    if (!page_request.delimiter.empty())
      result.add("Delimiter", encode_key(page_request.delimiter));
    if (url_encode_) result.add("EncodingType", "url");
    return page_request;
  }

  Result<Page> list_keys(const std::string& after, Listed listed = Listed::objects) {
    result.add("Name", call_.request.bucket);
    return list_page(call_, call_.request.bucket + "/", TRY(begin(after, "max-keys", "MaxKeys")),
                     listed);
  }

  XmlNode add_object(const char* element, const pb::Object& object) {
    XmlNode entry = result.child(element)
                        .add("Key", encode_key(plain_name(object.name())))
                        .add("LastModified", xml_date(object.modified_unix_ms()));
    if (object.is_delete_marker()) return entry;
    return entry.add("ETag", quoted_etag(object))
        .add("Size", content_bytes(object))
        .add("StorageClass", "STANDARD");
  }

  // Adds the page's common prefixes to `result`, and sends the response.
  Result<> end(const Page& page) {
    result.add("IsTruncated", page.truncated);
    for (const std::string& prefix : page.prefixes)
      result.child("CommonPrefixes").add("Prefix", encode_key(prefix));
    return call_.answer(result);
  }

  std::string encode_key(const std::string& key) const {
    return url_encode_ ? percent_encode(key, "/") : key;
  }

  XmlDocument result;

 private:
  const Call& call_;
  bool url_encode_ = false;
};

}  // namespace

Result<> list_objects(const Call& call) {
  Listing listing(call, "ListBucketResult");
  const std::string marker = call.request.parameter("marker");
  const Page page = TRY(listing.list_keys(marker));
  listing.result.add("Marker", listing.encode_key(marker));
  if (page.truncated) listing.result.add("NextMarker", listing.encode_key(page.last));
  for (const pb::Object& object : page.objects) listing.add_object("Contents", object).add_owner();
  return listing.end(page);
}

Result<> list_objects_v2(const Call& call) {
  const Request& request = call.request;
  if (request.parameter("list-type") != "2")
    return refuse(ErrorCode::InvalidArgument, "list-type can only be 2");
  const std::string token = request.parameter("continuation-token");
  const std::optional<std::string> after =
      token.empty() ? request.parameter("start-after") : from_hex(token);
  if (!after)
    return refuse(ErrorCode::InvalidArgument,
                  "the continuation token is invalid; use the one from the previous page");

  Listing listing(call, "ListBucketResult");
  const Page page = TRY(listing.list_keys(*after));
  listing.result.add("KeyCount", page.objects.size() + page.prefixes.size());
  if (request.parameters.contains("continuation-token"))
    listing.result.add("ContinuationToken", token);
  if (request.parameters.contains("start-after"))
    listing.result.add("StartAfter", listing.encode_key(request.parameter("start-after")));
  if (page.truncated) listing.result.add("NextContinuationToken", to_hex(page.last));
  for (const pb::Object& object : page.objects) {
    XmlNode entry = listing.add_object("Contents", object);
    if (request.parameter("fetch-owner") == "true") entry.add_owner();
  }
  return listing.end(page);
}

Result<> list_object_versions(const Call& call) {
  Listing listing(call, "ListVersionsResult");
  const std::string marker = call.request.parameter("key-marker"),
                    id_marker = call.request.parameter("version-id-marker");
  if (!id_marker.empty() && (marker.empty() || !is_version_id(id_marker)))
    return refuse(ErrorCode::InvalidArgument,
                  "version-id-marker must be the id of a version of key-marker");
  const Page page = TRY(listing.list_keys(select_version(marker, id_marker), Listed::versions));
  listing.result.add("KeyMarker", listing.encode_key(marker)).add("VersionIdMarker", id_marker);
  if (page.truncated)
    listing.result.add("NextKeyMarker", listing.encode_key(plain_name(page.last)))
        .add("NextVersionIdMarker", version_id_of(page.last));
  // A controller of an earlier release lists only null versions, and says nothing about them.
  for (const pb::Object& object : page.objects)
    listing.add_object(object.is_delete_marker() ? "DeleteMarker" : "Version", object)
        .add("VersionId", version_id_of(object.name()))
        .add("IsLatest", !object.has_version() || object.version().is_latest())
        .add_owner();
  return listing.end(page);
}

Result<> list_multipart_uploads(const Call& call) {
  const Request& request = call.request;
  Listing listing(call, "ListMultipartUploadsResult");
  PageRequest page_request =
      TRY(listing.begin(request.parameter("key-marker"), "max-uploads", "MaxUploads"));
  const std::string id_marker = request.parameter("upload-id-marker");
  page_request.after += '\0' + (id_marker.empty() ? "\xff" : id_marker);
  const Page page = TRY(list_page(call, request.bucket + "/", page_request, Listed::uploads));

  listing.result.add("Bucket", request.bucket)
      .add("KeyMarker", listing.encode_key(request.parameter("key-marker")))
      .add("UploadIdMarker", id_marker);
  if (page.truncated) {
    listing.result.add("NextKeyMarker", listing.encode_key(plain_name(page.last)))
        .add("NextUploadIdMarker", version_in(page.last));
  }
  for (const pb::Object& upload : page.objects) {
    listing.result.child("Upload")
        .add("Key", listing.encode_key(plain_name(upload.name())))
        .add("UploadId", version_in(upload.name()))
        .add("Initiated", xml_date(upload.modified_unix_ms()))
        .add("StorageClass", "STANDARD")
        .add_owner()
        .add_owner("Initiator");
  }
  return listing.end(page);
}

}  // namespace mendcast::s3
