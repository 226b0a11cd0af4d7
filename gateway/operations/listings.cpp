// Listings of a bucket's objects and uploads.
#include "common/base/text.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// What all listings have in common: how they are asked for, and how they begin and end.
class Listing {
 public:
  Listing(const Call& call, const char* root) : result(root), call_(call) {}

  Result<PageRequest> begin(const std::string& after, const std::string& limit_parameter,
                            const char* limit_element) {
    const Request& request = call_.request;
    TRY(find_own_bucket(call_));
    encodes_ = request.parameters.contains("encoding-type");
    if (encodes_ && request.parameter("encoding-type") != "url")
      return refuse(ErrorCode::InvalidArgument, "encoding-type can only be url");
    const uint64_t most = TRY(request.number(limit_parameter, limits::page_entries));
    const PageRequest wanted{request.parameter("prefix"), request.parameter("delimiter"), after,
                             std::min<uint64_t>(most, limits::page_entries)};
    result.add("Prefix", spelled(wanted.prefix)).add(limit_element, most);
    if (!wanted.delimiter.empty()) result.add("Delimiter", spelled(wanted.delimiter));
    if (encodes_) result.add("EncodingType", "url");
    return wanted;
  }

  Result<Page> list_keys(const std::string& after) {
    result.add("Name", call_.request.bucket);
    return list_page(call_, call_.request.bucket + "/", TRY(begin(after, "max-keys", "MaxKeys")));
  }

  XmlNode add_object(const char* element, const pb::Object& object) {
    return result.child(element)
        .add("Key", spelled(object.name()))
        .add("LastModified", xml_date(object.modified_unix_ms()))
        .add("ETag", quoted_etag(object))
        .add("Size", content_bytes(object))
        .add("StorageClass", "STANDARD");
  }

  Result<> end(const Page& page) {
    result.add("IsTruncated", page.truncated);
    for (const std::string& prefix : page.prefixes)
      result.child("CommonPrefixes").add("Prefix", spelled(prefix));
    return call_.answer(result);
  }

  std::string spelled(const std::string& key) const {
    return encodes_ ? percent_encode(key, "/") : key;
  }

  XmlDocument result;

 private:
  const Call& call_;
  bool encodes_ = false;
};

}  // namespace

Result<> list_objects(const Call& call) {
  Listing listing(call, "ListBucketResult");
  const std::string marker = call.request.parameter("marker");
  const Page page = TRY(listing.list_keys(marker));
  listing.result.add("Marker", listing.spelled(marker));
  if (page.truncated) listing.result.add("NextMarker", listing.spelled(page.last));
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
                  "the continuation token is not one that a listing gave");

  Listing listing(call, "ListBucketResult");
  const Page page = TRY(listing.list_keys(*after));
  listing.result.add("KeyCount", page.objects.size() + page.prefixes.size());
  if (request.parameters.contains("continuation-token"))
    listing.result.add("ContinuationToken", token);
  if (request.parameters.contains("start-after"))
    listing.result.add("StartAfter", listing.spelled(request.parameter("start-after")));
  if (page.truncated) listing.result.add("NextContinuationToken", to_hex(page.last));
  for (const pb::Object& object : page.objects) {
    XmlNode entry = listing.add_object("Contents", object);
    if (request.parameter("fetch-owner") == "true") entry.add_owner();
  }
  return listing.end(page);
}

Result<> list_object_versions(const Call& call) {
  Listing listing(call, "ListVersionsResult");
  const std::string marker = call.request.parameter("key-marker");
  const Page page = TRY(listing.list_keys(marker));
  listing.result.add("KeyMarker", listing.spelled(marker))
      .add("VersionIdMarker", call.request.parameter("version-id-marker"));
  if (page.truncated)
    listing.result.add("NextKeyMarker", listing.spelled(page.last))
        .add("NextVersionIdMarker", "null");
  for (const pb::Object& object : page.objects)
    listing.add_object("Version", object)
        .add("VersionId", "null")
        .add("IsLatest", true)
        .add_owner();
  return listing.end(page);
}

// Records are stored by id, so all are read, and the first by key are kept.
Result<> list_multipart_uploads(const Call& call) {
  const Request& request = call.request;
  Listing listing(call, "ListMultipartUploadsResult");
  const PageRequest wanted =
      TRY(listing.begin(request.parameter("key-marker"), "max-uploads", "MaxUploads"));
  const std::string id_marker = request.parameter("upload-id-marker");
  using Entry = std::pair<std::string, std::string>;  // a key and an id, or a prefix and ""
  const Entry after(wanted.after, id_marker.empty() ? "\xff" : id_marker);
  std::map<Entry, int64_t> first;
  Page page;
  TRY(call.directory.for_each(UploadKey::prefix_in_bucket(request.bucket),
                              [&](const pb::Object& record) -> mendcast::Result<> {
                                const std::string& key = record.headers().at(upload_key_header);
                                const std::string common = wanted.common_prefix(key);
                                const Entry entry =
                                    common.empty()
                                        ? Entry(key, parse_as<UploadKey>(record.name())->id())
                                        : Entry(common, "");
                                if (key.starts_with(wanted.prefix) && entry > after)
                                  first[entry] = record.modified_unix_ms();
                                if (first.size() <= wanted.most) return {};
                                first.erase(std::prev(first.end()));
                                page.truncated = wanted.most > 0;
                                return {};
                              }));

  listing.result.add("Bucket", request.bucket)
      .add("KeyMarker", listing.spelled(wanted.after))
      .add("UploadIdMarker", id_marker);
  if (page.truncated)
    listing.result.add("NextKeyMarker", listing.spelled(first.rbegin()->first.first))
        .add("NextUploadIdMarker", first.rbegin()->first.second);
  for (const auto& [entry, began] : first) {
    if (entry.second.empty()) {
      page.prefixes.push_back(entry.first);
      continue;
    }
    listing.result.child("Upload")
        .add("Key", listing.spelled(entry.first))
        .add("UploadId", entry.second)
        .add("Initiated", xml_date(began))
        .add("StorageClass", "STANDARD")
        .add_owner()
        .add_owner("Initiator");
  }
  return listing.end(page);
}

}  // namespace mendcast::s3
