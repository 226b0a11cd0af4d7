// Operations on buckets.
#include "common/model/object_key.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// Every bucket with a record, and every first part of a name that could be a bucket's.
Result<std::map<std::string, int64_t>> buckets_with_times(const Call& call,
                                                          const std::string& prefix) {
  std::map<std::string, int64_t> buckets;
  TRY(call.directory.for_each(BucketKey::prefix(prefix), [&](const pb::Object& record) {
    buckets[parse_as<BucketKey>(record.name())->bucket] = record.modified_unix_ms();
    return mendcast::Result<>();
  }));
  for (Page page{.truncated = true}; page.truncated;) {
    page = TRY(list_page(call, "", {prefix, "/", page.last, limits::page_entries}));
    for (const std::string& first_part : page.prefixes) {
      const std::string name = first_part.substr(0, first_part.size() - 1);
      if (buckets.contains(name)) continue;
      if (const Result<pb::Object> first = find_bucket(call, name))
        buckets[name] = first->modified_unix_ms();
    }
  }
  return buckets;
}

Result<> create_as_configured(const Call& call, const std::string& body) {
  const std::string& bucket = call.request.bucket;
  pb::Object record = client::object_named(BucketKey{bucket}.encode());
  if (!body.empty()) {
    const Result<pugi::xml_document> document = parse_xml(body, "CreateBucketConfiguration");
    if (!document)
      return refuse(ErrorCode::MalformedXML, "{}. If that was an object: {}",
                    document.error().message, path_style_advice);
    for (const pugi::xml_node& setting : document->document_element().children()) {
      if (is_among(setting.name(), "Bucket Location Tags") && !setting.first_child().empty())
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
    if (const Result<pb::Location> own = call.directory.locate(BucketKey{bucket}.encode()))
      TRY(call.link.await_write(own->write()));  // this may be a retry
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
  const uint64_t most = TRY(request.number("max-buckets", UINT64_MAX));
  if (most == 0) return refuse(ErrorCode::InvalidArgument, "max-buckets must be 1 or more");
  std::map<std::string, int64_t> buckets =
      TRY(buckets_with_times(call, request.parameter("prefix")));
  const Rights& rights = call.caller.rights;
  std::erase_if(buckets, [&](const auto& bucket) {
    return !rights.may_read(bucket.first) && !rights.may_write(bucket.first);
  });
  XmlDocument result("ListAllMyBucketsResult");
  XmlNode list = result.add_owner().child("Buckets");
  auto next = buckets.upper_bound(request.parameter("continuation-token"));
  for (uint64_t count = 0; count < most && next != buckets.end(); ++count, ++next)
    list.child("Bucket").add("Name", next->first).add("CreationDate", xml_date(next->second));
  if (next != buckets.end()) result.add("ContinuationToken", std::prev(next)->first);
  return call.answer(result);
}

Result<> create_bucket(const Call& call) {
  const std::string& bucket = call.request.bucket;
  if (!is_bucket_name(bucket)) return no_bucket_can_be(bucket, ErrorCode::InvalidBucketName);
  return Body::receive_whole(call, create_as_configured);
}

Result<> head_bucket(const Call& call) {
  TRY(find_own_bucket(call));
  return call.answer(200);
}

Result<> get_bucket_location(const Call& call) {
  pb::Object record = TRY(find_own_bucket(call));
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
    TRY(call.link.await_removals());
    return found.error();
  }
  if (!TRY(call.directory.list(bucket + "/", "", 1)).empty())
    return refuse(ErrorCode::BucketNotEmpty, "the bucket '{}' has objects; delete them first",
                  bucket);
  TRY(call.directory.for_each(UploadKey::prefix_in_bucket(bucket), [&](const pb::Object& upload) {
    const mendcast::Result<> removed = call.link.remove({upload.name()});
    return is_missing(removed) ? mendcast::Result<>() : removed;
  }));
  TRY(remove_if_there(call, {CorsKey{bucket}.encode(), BucketKey{bucket}.encode()}));
  return call.answer(204);
}

}  // namespace mendcast::s3
