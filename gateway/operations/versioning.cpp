// Operations on versioning and object lock.
#include "gateway/operations/access.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/locks.h"

namespace mendcast::s3 {
namespace {

Result<pb::Lock> find_lock(const Call& call) {
  TRY(check_has_object_lock(call));
  return TRY(find_object(call)).lock();
}

// The controller decides whether the change is allowed.
Result<> change_lock(const Call& call, const std::function<void(pb::Lock&)>& edit) {
  add_version_header(call, TRY(update_metadata(call, [&](pb::Object& object) {
                       edit(*object.mutable_lock());
                       return Result<>();
                     })));
  return call.answer(200);
}

}  // namespace

Result<> get_bucket_versioning(const Call& call) {
  const pb::BucketSettings settings = TRY(find_settings(call, call.request.bucket));
  XmlDocument result("VersioningConfiguration");
  if (is_versioned(settings))
    result.add("Status",
               settings.versioning() == pb::BucketSettings::ENABLED ? "Enabled" : "Suspended");
  return call.answer(result);
}

Result<> put_bucket_versioning(const Call& call) {
  const pugi::xml_document document =
      TRY(parse_xml(TRY(Body::receive_whole(call)), "VersioningConfiguration"));
  const std::string status = word_in(document.document_element(), "Status");
  if (word_in(document.document_element(), "MfaDelete") == "Enabled")
    return refuse(ErrorCode::NotImplemented, "MFA delete is not supported; use object lock");
  if (status != "Enabled" && status != "Suspended")
    return refuse(status.empty() ? ErrorCode::IllegalVersioningConfigurationException
                                 : ErrorCode::MalformedXML,
                  "Status must be Enabled or Suspended");
  if (status == "Suspended" && TRY(find_settings(call, call.request.bucket)).has_object_lock())
    return refuse(ErrorCode::InvalidBucketState,
                  "versioning cannot be suspended in a bucket that has object lock");
  pb::BucketSettings settings;
  settings.set_versioning(status == "Enabled" ? pb::BucketSettings::ENABLED
                                              : pb::BucketSettings::SUSPENDED);
  TRY(configure(call, pb::ConfigureBucket::VERSIONING, settings));
  return call.answer(200);
}

Result<> get_object_lock_configuration(const Call& call) {
  const pb::BucketSettings settings = TRY(find_settings(call, call.request.bucket));
  if (settings.has_object_lock()) return call.answer(object_lock_document(settings.object_lock()));
  return refuse(ErrorCode::ObjectLockConfigurationNotFoundError,
                "the bucket does not have object lock");
}

Result<> put_object_lock_configuration(const Call& call) {
  pb::BucketSettings settings = TRY(find_settings(call, call.request.bucket));
  *settings.mutable_object_lock() = TRY(parse_object_lock(TRY(Body::receive_whole(call))));
  if (settings.versioning() != pb::BucketSettings::ENABLED)
    return refuse(ErrorCode::InvalidBucketState, "object lock needs versioning; enable that first");
  TRY(configure(call, pb::ConfigureBucket::OBJECT_LOCK, settings));
  return call.answer(200);
}

Result<> get_object_retention(const Call& call) {
  const pb::Lock lock = TRY(find_lock(call));
  if (lock.mode() != pb::Lock::NONE) return call.answer(retention_document(lock));
  return refuse(ErrorCode::NoSuchObjectLockConfiguration, "this version has no retention");
}

Result<> put_object_retention(const Call& call) {
  TRY(check_has_object_lock(call));
  const pb::Lock wanted = TRY(parse_retention(TRY(Body::receive_whole(call))));
  return change_lock(call, [&](pb::Lock& lock) {
    lock.set_mode(wanted.mode());
    lock.set_retain_until_unix_ms(wanted.retain_until_unix_ms());
  });
}

Result<> get_object_legal_hold(const Call& call) {
  const pb::Lock lock = TRY(find_lock(call));
  if (lock.has_legal_hold()) return call.answer(legal_hold_document(lock.legal_hold()));
  return refuse(ErrorCode::NoSuchObjectLockConfiguration,
                "this version has never had a legal hold");
}

Result<> put_object_legal_hold(const Call& call) {
  TRY(check_has_object_lock(call));
  const bool is_on = TRY(parse_legal_hold(TRY(Body::receive_whole(call))));
  if (!is_on) TRY(check_unrestricted(call, "lift a legal hold"));
  return change_lock(call, [&](pb::Lock& lock) { lock.set_legal_hold(is_on); });
}

}  // namespace mendcast::s3
