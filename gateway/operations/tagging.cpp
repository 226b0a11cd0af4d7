// Operations on the tags of objects and buckets.
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/tags.h"

namespace mendcast::s3 {
namespace {

Result<> replace_tags(const Call& call, const Tags& tags) {
  const pb::Object updated = TRY(update_metadata(call, [&](pb::Object& object) {
    *object.mutable_tags() = tags;
    return Result<>();
  }));
  add_version_header(call, updated);
  return call.answer(call.request.method == "PUT" ? 200 : 204);
}

}  // namespace

Result<> get_object_tagging(const Call& call) {
  const pb::Object object = TRY(find_object(call));
  add_version_header(call, object);
  return call.answer(tagging_document(object.tags()));
}

Result<> put_object_tagging(const Call& call) {
  return replace_tags(call, TRY(tags_in_body(TRY(Body::receive_whole(call)))));
}

Result<> delete_object_tagging(const Call& call) { return replace_tags(call, {}); }

Result<> get_bucket_tagging(const Call& call) {
  const pb::BucketSettings settings = TRY(find_settings(call, call.request.bucket));
  if (settings.tags().empty()) return refuse(ErrorCode::NoSuchTagSet, "the bucket has no tags");
  return call.answer(tagging_document(settings.tags()));
}

Result<> put_bucket_tagging(const Call& call) {
  pb::BucketSettings settings;
  *settings.mutable_tags() =
      TRY(tags_in_body(TRY(Body::receive_whole(call)), limits::max_bucket_tags));
  TRY(configure(call, pb::ConfigureBucket::TAGS, settings));
  return call.answer(204);
}

Result<> delete_bucket_tagging(const Call& call) {
  TRY(configure(call, pb::ConfigureBucket::TAGS, {}));
  return call.answer(204);
}

}  // namespace mendcast::s3
