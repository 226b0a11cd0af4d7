#include "gateway/operations/bucket_record.h"

#include "client/put/writer.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {

Result<pb::Object> find_bucket(const Call& call, const std::string& bucket) {
  if (!is_bucket_name(bucket)) return bad_bucket_name(bucket);
  const Result<pb::Location> record = call.directory.locate(BucketKey{bucket}.encode());
  if (!is_missing(record)) return TRY(record).write().object();
  const std::vector<pb::Object> first = TRY(call.directory.list(bucket + "/", "", 1));
  pb::Object stand_in = first.empty() ? pb::Object() : first[0];
  *stand_in.mutable_settings() = TRY(call.link.bucket_settings(bucket));
  if (!first.empty() || !are_defaults(stand_in.settings())) return stand_in;
  return refuse(ErrorCode::NoSuchBucket,
                "there is no bucket '{}'; create it first. If that is part of a key, note that {}",
                bucket, domain_flag_hint);
}

Result<pb::Object> find_request_bucket(const Call& call) {
  pb::Object record = TRY(find_bucket(call, call.request.bucket));
  const std::string& region = (*record.mutable_headers())[location_header];
  call.add_header("x-amz-bucket-region",
                  region.empty() || !is_valid_header_value(region) ? "us-east-1" : region);
  return record;
}

Result<pb::BucketSettings> find_settings(const Call& call, const std::string& bucket) {
  return TRY(find_bucket(call, bucket)).settings();
}

Result<pb::BucketSettings> ensure_bucket_record(const Call& call) {
  const pb::Object found = TRY(find_bucket(call, call.request.bucket));
  if (!parse_as<BucketKey>(found.name()))
    TRY(client::put_object(call.link,
                           {client::object_named(BucketKey{call.request.bucket}.encode())}));
  return found.settings();
}

Result<> check_has_object_lock(const Call& call) {
  if (TRY(find_settings(call, call.request.bucket)).has_object_lock()) return {};
  return refuse(ErrorCode::InvalidRequest,
                "the bucket does not have object lock; enable it with PutObjectLockConfiguration");
}

Result<> configure(const Call& call, pb::ConfigureBucket::Setting setting,
                   const pb::BucketSettings& settings) {
  TRY(ensure_bucket_record(call));
  return call.link.configure_bucket(call.request.bucket, setting, settings, call.cancellation());
}

}  // namespace mendcast::s3
