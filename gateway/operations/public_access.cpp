// Operations on a bucket's policy and its public access block.
#include "gateway/auth/bucket_policy.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"

namespace mendcast::s3 {

Result<> get_bucket_policy(const Call& call) {
  const std::string policy = TRY(find_settings(call, call.request.bucket)).policy();
  if (policy.empty()) return refuse(ErrorCode::NoSuchBucketPolicy, "the bucket has no policy");
  return call.answer(200, {{"content-type", "application/json"}}, policy.size(),
                     [&] { return bytes_of(policy); });
}

Result<> put_bucket_policy(const Call& call) {
  pb::BucketSettings settings = TRY(find_settings(call, call.request.bucket));
  settings.set_policy(TRY(Body::receive_whole(call)));
  TRY(BucketPolicy::parse(settings.policy(), call.request.bucket));
  if (settings.public_access_block().block_public_policy())
    return refuse(ErrorCode::AccessDenied,
                  "the bucket's public access block forbids a public policy");
  TRY(configure(call, pb::ConfigureBucket::POLICY, settings));
  return call.answer(204);
}

Result<> delete_bucket_policy(const Call& call) {
  TRY(configure(call, pb::ConfigureBucket::POLICY, {}));
  return call.answer(204);
}

Result<> get_bucket_policy_status(const Call& call) {
  const std::string& bucket = call.request.bucket;
  const bool has_policy = !TRY(find_settings(call, bucket)).policy().empty();
  XmlDocument result("PolicyStatus");
  result.add("IsPublic", has_policy || call.credentials.public_buckets.contains(bucket));
  return call.answer(result);
}

Result<> get_public_access_block(const Call& call) {
  const pb::BucketSettings settings = TRY(find_settings(call, call.request.bucket));
  if (!settings.has_public_access_block())
    return refuse(ErrorCode::NoSuchPublicAccessBlockConfiguration,
                  "the bucket has no public access block");
  const pb::BucketSettings::PublicAccessBlock& block = settings.public_access_block();
  XmlDocument result("PublicAccessBlockConfiguration");
  result.add("BlockPublicAcls", block.block_public_acls())
      .add("IgnorePublicAcls", block.ignore_public_acls())
      .add("BlockPublicPolicy", block.block_public_policy())
      .add("RestrictPublicBuckets", block.restrict_public_buckets());
  return call.answer(result);
}

Result<> put_public_access_block(const Call& call) {
  const pugi::xml_document document =
      TRY(parse_xml(TRY(Body::receive_whole(call)), "PublicAccessBlockConfiguration"));
  const pugi::xml_node root = document.document_element();
  TRY(check_children(root,
                     "BlockPublicAcls IgnorePublicAcls BlockPublicPolicy RestrictPublicBuckets"));
  pb::BucketSettings settings;
  pb::BucketSettings::PublicAccessBlock& block = *settings.mutable_public_access_block();
  block.set_block_public_acls(TRY(boolean_in(root, "BlockPublicAcls")).value_or(false));
  block.set_ignore_public_acls(TRY(boolean_in(root, "IgnorePublicAcls")).value_or(false));
  block.set_block_public_policy(TRY(boolean_in(root, "BlockPublicPolicy")).value_or(false));
  block.set_restrict_public_buckets(TRY(boolean_in(root, "RestrictPublicBuckets")).value_or(false));
  TRY(configure(call, pb::ConfigureBucket::PUBLIC_ACCESS_BLOCK, settings));
  return call.answer(200);
}

Result<> delete_public_access_block(const Call& call) {
  TRY(configure(call, pb::ConfigureBucket::PUBLIC_ACCESS_BLOCK, {}));
  return call.answer(204);
}

}  // namespace mendcast::s3
