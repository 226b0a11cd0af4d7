// Operations on a bucket's lifecycle rules, which the controller applies.
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/lifecycle_rules.h"

namespace mendcast::s3 {
namespace {

const std::string transition_size_header = "x-amz-transition-default-minimum-object-size";
const std::string default_transition_size = "all_storage_classes_128K";

}  // namespace

Result<> get_bucket_lifecycle(const Call& call) {
  const pb::BucketSettings::Lifecycle lifecycle =
      TRY(find_settings(call, call.request.bucket)).lifecycle();
  if (lifecycle.rules().empty())
    return refuse(ErrorCode::NoSuchLifecycleConfiguration, "the bucket has no lifecycle rules");
  return call.answer(lifecycle_document(lifecycle),
                     {{transition_size_header, lifecycle.minimum_transition_size()}});
}

Result<> put_bucket_lifecycle(const Call& call) {
  std::string size = call.request.header(transition_size_header);
  if (size.empty()) size = default_transition_size;
  if (size != default_transition_size && size != "varies_by_storage_class")
    return refuse(ErrorCode::InvalidArgument, "{} must be {} or varies_by_storage_class",
                  transition_size_header, default_transition_size);
  pb::BucketSettings settings;
  *settings.mutable_lifecycle() = TRY(parse_lifecycle(TRY(Body::receive_whole(call))));
  settings.mutable_lifecycle()->set_minimum_transition_size(size);
  TRY(configure(call, pb::ConfigureBucket::LIFECYCLE, settings));
  return call.answer(200, {{transition_size_header, size}});
}

Result<> delete_bucket_lifecycle(const Call& call) {
  TRY(configure(call, pb::ConfigureBucket::LIFECYCLE, {}));
  return call.answer(204);
}

}  // namespace mendcast::s3
