// Operations on buckets.
#include "common/base/text.h"
#include "common/model/object_key.h"
#include "gateway/operations/access.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/tags.h"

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
  // A bucket that has only settings is known to the controller alone, and has no creation time.
  if (const auto known = call.link.usage("")) {
    for (const pb::Usage::Bucket& bucket : known->buckets()) {
      const bool is_empty = bucket.usage().ByteSizeLong() == 0;
      if (is_empty && bucket.name().starts_with(prefix)) buckets.try_emplace(bucket.name(), 0);
    }
  }
  return buckets;
}

// What a CreateBucketConfiguration document asks for.
struct NewBucket {
  std::optional<std::string> location;
  pb::BucketSettings settings;
};

Result<NewBucket> parse_new_bucket(const std::string& body) {
  NewBucket wanted;
  if (body.empty()) return wanted;
  const Result<pugi::xml_document> document = parse_xml(body, "CreateBucketConfiguration");
  if (!document)
    return refuse(ErrorCode::MalformedXML, "{}. If you meant to store an object, note that {}",
                  document.error().message, domain_flag_hint);
  const pugi::xml_node root = document->document_element();
  for (const char* name : {"Bucket", "Location"}) {
    if (!root.child(name).first_child().empty())
      return refuse(ErrorCode::NotImplemented, "a bucket's {} is not supported", name);
  }
  if (!root.child("LocationConstraint").empty())
    wanted.location = root.child_value("LocationConstraint");
  if (wanted.location.value_or("").size() > limits::bucket_name_bytes)
    return refuse(ErrorCode::InvalidArgument, "the location is too long to be a region's name");
  *wanted.settings.mutable_tags() =
      TRY(tags_in_element(root.child("Tags"), limits::max_bucket_tags));
  return wanted;
}

Result<> check_does_not_exist(const Call& call) {
  const std::string& bucket = call.request.bucket;
  const Result<pb::Object> found = find_bucket(call, bucket);
  if (!found) return has_code(found, ErrorCode::NoSuchBucket) ? Result<>() : found.error();
  // This may be a retry of a creation that is not yet durable, so wait until it is.
  if (const Result<pb::Location> existing = call.directory.locate(BucketKey{bucket}.encode()))
    TRY(call.link.await_write(existing->write()));
  return refuse(ErrorCode::BucketAlreadyOwnedByYou, "the bucket '{}' exists already", bucket);
}

Result<> apply_first_settings(const Call& call, const pb::BucketSettings& settings) {
  if (settings.has_object_lock()) TRY(configure(call, pb::ConfigureBucket::OBJECT_LOCK, settings));
  if (!settings.tags().empty()) TRY(configure(call, pb::ConfigureBucket::TAGS, settings));
  return {};
}

// Returns true if deleting the bucket would undo what only a key without grants may change.
bool has_guarded_settings(const pb::BucketSettings& settings) {
  return is_versioned(settings) || !settings.lifecycle().rules().empty() ||
         settings.has_quota_bytes() || settings.has_public_access_block() ||
         !settings.policy().empty() || settings.requires_encryption();
}

}  // namespace

Result<> list_buckets(const Call& call) {
  const Request& request = call.request;
  const uint64_t max_entries = TRY(request.number("max-buckets", UINT64_MAX));
  if (max_entries == 0) return refuse(ErrorCode::InvalidArgument, "max-buckets must be 1 or more");
  std::map<std::string, int64_t> buckets =
      TRY(buckets_with_times(call, request.parameter("prefix")));
  const Rights& rights = call.caller.rights;
  std::erase_if(buckets, [&](const auto& bucket) { return !rights.has_grant_in(bucket.first); });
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
  NewBucket wanted = TRY(parse_new_bucket(TRY(Body::receive_whole(call))));
  TRY(check_canned_acl(call));
  if (lower_case(call.request.header("x-amz-bucket-object-lock-enabled")) == "true") {
    TRY(check_unrestricted(call, "enable object lock"));
    wanted.settings.mutable_object_lock();
  }
  // Tools create their bucket before every upload, so a key that may write to only a prefix of it
  // must learn that it exists.
  TRY(check_does_not_exist(call));
  TRY(check_may_write(call, bucket + "/"));
  TRY(check_new_bucket_name(bucket));

  pb::Object record = client::object_named(BucketKey{bucket}.encode());
  if (wanted.location) (*record.mutable_headers())[location_header] = *wanted.location;
  TRY(client::put_object(call.link, {record}));
  if (const Result<> applied = apply_first_settings(call, wanted.settings); !applied) {
    // Otherwise the client's retry would find a bucket that lacks its object lock.
    best_effort(call.link.remove({record.name()}));
    return applied.error();
  }
  return call.answer(200, {{"location", "/" + bucket}});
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

Result<> delete_bucket(const Call& call) {
  const std::string& bucket = call.request.bucket;
  const Result<pb::BucketSettings> settings = find_settings(call, bucket);
  // This may be a retry of a deletion that is not yet durable, so wait until it is.
  if (!settings) TRY(call.link.await_removals());
  if (has_guarded_settings(TRY(settings)))
    TRY(check_unrestricted(call, "delete a bucket that has settings"));
  if (!TRY(call.directory.list(bucket + "/", "", 1, client::Directory::Versions::all)).empty())
    return refuse(ErrorCode::BucketNotEmpty, "the bucket '{}' has objects{}; delete them first",
                  bucket, is_versioned(*settings) ? ", old versions or delete markers" : "");

  // Abort the bucket's unfinished multipart uploads.
  TRY(call.directory.for_each(UploadKey::prefix_in_bucket(bucket), [&](const pb::Object& upload) {
    const mendcast::Result<> removed = call.link.remove({upload.name()});
    return is_missing(removed) ? mendcast::Result<>() : removed;
  }));
  TRY(remove_if_present(call, {CorsKey{bucket}.encode(), BucketKey{bucket}.encode()}));
  return call.answer(204);
}

}  // namespace mendcast::s3
