// Operations on buckets.
#include "common/model/object_key.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// Returns the name and creation time of each bucket that begins with `prefix`. That includes
// buckets that have no record, and exist only because an object's name begins with "BUCKET/".
Result<std::map<std::string, int64_t>> buckets_with_times(const Call& call,
                                                          const std::string& prefix) {
  std::map<std::string, int64_t> buckets;
  TRY(call.directory.for_each(BucketKey::prefix(prefix), [&](const pb::Object& record) {
    buckets[parse_as<BucketKey>(record.name())->bucket] = record.modified_unix_ms();
    return mendcast::Result<>();
  }));
  for (Page page{.truncated = true}; page.truncated;) {
    page = TRY(list_page(call, "", {prefix, "/", page.last, limits::page_entries}));
    for (const std::string& common_prefix : page.prefixes) {
      const std::string name = common_prefix.substr(0, common_prefix.size() - 1);
      if (buckets.contains(name)) continue;
      if (const Result<pb::Object> first = find_bucket(call, name))
        buckets[name] = first->modified_unix_ms();
    }
  }
  return buckets;
}

// Creates the bucket. `body` is a CreateBucketConfiguration document, or is empty.
Result<> create_as_configured(const Call& call, const std::string& body) {
  const std::string& bucket = call.request.bucket;
  pb::Object record = client::object_named(BucketKey{bucket}.encode());
  if (!body.empty()) {
    const Result<pugi::xml_document> document = parse_xml(body, "CreateBucketConfiguration");
    if (!document)
      return refuse(ErrorCode::MalformedXML, "{}. If you meant to store an object, note that {}",
                    document.error().message, domain_flag_hint);
    for (const pugi::xml_node& setting : document->document_element().children()) {
      if (matches_list(setting.name(), "Bucket Location Tags") && !setting.first_child().empty())
        return refuse(ErrorCode::NotImplemented, "a bucket's {} is not supported", setting.name());
      if (std::string_view(setting.name()) != "LocationConstraint") continue;
      const std::string& location = (*record.mutable_headers())[location_header] =
          setting.child_value();
      if (location.size() > limits::bucket_name_bytes)
        return refuse(ErrorCode::InvalidArgument, "the location is too long to be a region's name");
    }
  }
  const Result<pb::Object> found = find_bucket(call, bucket);
  if (found) {
    // This may be a retry of a creation that is not yet durable, so wait until it is.
    if (const Result<pb::Location> existing = call.directory.locate(BucketKey{bucket}.encode()))
      TRY(call.link.await_write(existing->write()));
    return refuse(ErrorCode::BucketAlreadyOwnedByYou, "the bucket '{}' exists already", bucket);
  }
  if (!has_code(found, ErrorCode::NoSuchBucket)) return found.error();
  TRY(check_new_bucket_name(bucket));
  TRY(client::put_object(call.link, {record}));
  return call.answer(200, {{"location", "/" + bucket}});
}

}  // namespace

Result<> list_buckets(const Call& call) {
  const Request& request = call.request;
  const uint64_t max_entries = TRY(request.number("max-buckets", UINT64_MAX));
  if (max_entries == 0) return refuse(ErrorCode::InvalidArgument, "max-buckets must be 1 or more");
  std::map<std::string, int64_t> buckets =
      TRY(buckets_with_times(call, request.parameter("prefix")));
  const Rights& rights = call.caller.rights;
  std::erase_if(buckets, [&](const auto& bucket) {
    return !rights.may_read(bucket.first) && !rights.may_write(bucket.first);
  });
  XmlDocument result("ListAllMyBucketsResult");
  XmlNode list = result.add_owner().child("Buckets");
  auto next = buckets.upper_bound(request.parameter("continuation-token"));
  for (uint64_t count = 0; count < max_entries && next != buckets.end(); ++count, ++next)
    list.child("Bucket").add("Name", next->first).add("CreationDate", xml_date(next->second));
  if (next != buckets.end()) result.add("ContinuationToken", std::prev(next)->first);
  return call.answer(result);
}

Result<> create_bucket(const Call& call) {
  const std::string& bucket = call.request.bucket;
  if (!is_bucket_name(bucket)) return bad_bucket_name(bucket, ErrorCode::InvalidBucketName);
  return create_as_configured(call, TRY(Body::receive_whole(call)));
}

Result<> head_bucket(const Call& call) {
  TRY(find_request_bucket(call));
  return call.answer(200);
}

Result<> get_bucket_location(const Call& call) {
  pb::Object record = TRY(find_request_bucket(call));
  XmlDocument result("LocationConstraint");
  result.set_text((*record.mutable_headers())[location_header]);
  return call.answer(result);
}

Result<> get_bucket_versioning(const Call& call) {
  TRY(find_bucket(call, call.request.bucket));
  return call.answer(XmlDocument("VersioningConfiguration"));
}

Result<> delete_bucket(const Call& call) {
  const std::string& bucket = call.request.bucket;
  if (const Result<pb::Object> found = find_bucket(call, bucket); !found) {
    // This may be a retry of a deletion that is not yet durable, so wait until it is.
    TRY(call.link.await_removals());
    return found.error();
  }
  if (!TRY(call.directory.list(bucket + "/", "", 1)).empty())
    return refuse(ErrorCode::BucketNotEmpty, "the bucket '{}' has objects; delete them first",
                  bucket);
  // Abort the bucket's unfinished multipart uploads.
  TRY(call.directory.for_each(UploadKey::prefix_in_bucket(bucket), [&](const pb::Object& upload) {
    const mendcast::Result<> removed = call.link.remove({upload.name()});
    return is_missing(removed) ? mendcast::Result<>() : removed;
  }));
  TRY(remove_if_present(call, {CorsKey{bucket}.encode(), BucketKey{bucket}.encode()}));
  return call.answer(204);
}

}  // namespace mendcast::s3
