#include "controller/objects/bucket_settings.h"

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "controller/objects/locks.h"

namespace mendcast::controller {
namespace {

Result<> check_bucket_exists(kv::Reader& store, const std::string& bucket) {
  if (is_bucket_name(bucket) && (TRY(store.get(keys::names + BucketKey{bucket}.encode())) ||
                                 TRY(store.get(keys::names + SettingsKey{bucket}.encode())) ||
                                 !TRY(store.scan(keys::names + bucket + "/", "", 1)).empty()))
    return {};
  return fail(ErrorKind::not_found, "there is no bucket '{}'; mendcast du lists them",
              escape(bucket));
}

Result<> apply_setting(const pb::ConfigureBucket& request, pb::BucketSettings& settings) {
  const pb::BucketSettings& wanted = request.settings();
  switch (request.setting()) {
    case pb::ConfigureBucket::VERSIONING:
      if (wanted.versioning() == pb::BucketSettings::UNVERSIONED ||
          (wanted.versioning() != pb::BucketSettings::ENABLED && settings.has_object_lock()))
        return fail(ErrorKind::locked,
                    "versioning can only be suspended, and not in a bucket with object lock");
      settings.set_versioning(wanted.versioning());
      return {};
    case pb::ConfigureBucket::OBJECT_LOCK:
      settings.set_versioning(pb::BucketSettings::ENABLED);
      *settings.mutable_object_lock() = wanted.object_lock();
      return {};
    case pb::ConfigureBucket::LIFECYCLE:
      *settings.mutable_lifecycle() = wanted.lifecycle();
      return {};
    case pb::ConfigureBucket::QUOTA:
      settings.clear_quota_bytes();
      if (wanted.has_quota_bytes()) settings.set_quota_bytes(wanted.quota_bytes());
      return {};
    case pb::ConfigureBucket::TAGS:
      *settings.mutable_tags() = wanted.tags();
      return {};
    case pb::ConfigureBucket::PUBLIC_ACCESS_BLOCK:
      settings.clear_public_access_block();
      if (wanted.has_public_access_block())
        *settings.mutable_public_access_block() = wanted.public_access_block();
      return {};
    case pb::ConfigureBucket::POLICY:
      settings.set_policy(wanted.policy());
      return {};
    default:
      return fail(ErrorKind::conflict, "this controller does not know that setting; upgrade it");
  }
}

}  // namespace

Result<pb::BucketSettings> load_settings(kv::Reader& store, const std::string& bucket) {
  if (bucket.empty()) return pb::BucketSettings();
  const std::optional<pb::Write> record = TRY(load_named(store, SettingsKey{bucket}.encode()));
  return record ? record->object().settings() : pb::BucketSettings();
}

Result<> change_setting(Transaction& change, const pb::ConfigureBucket& request, uint32_t group) {
  TRY(check_bucket_exists(change.store(), request.bucket()));
  TRY(check_locks_are_known(change.state(), "change a bucket's settings"));
  pb::BucketSettings settings = TRY(load_settings(change.store(), request.bucket()));
  TRY(apply_setting(request, settings));
  if (settings.ByteSizeLong() > limits::bucket_settings_bytes)
    return fail(ErrorKind::invalid,
                "a bucket's settings may take {} bytes in all; shorten its lifecycle rules",
                limits::bucket_settings_bytes);

  pb::Write record;
  record.set_id(time_ordered_id());
  record.set_group(group);
  record.mutable_object()->set_name(SettingsKey{request.bucket()}.encode());
  *record.mutable_object()->mutable_settings() = std::move(settings);
  return change.commit_write(record, {});
}

}  // namespace mendcast::controller
