#include "controller/objects/bucket_settings.h"

#include "common/base/text.h"
#include "controller/objects/locks.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {
namespace {

Result<> check_bucket_exists(kv::Reader& store, const std::string& bucket) {
  if (is_bucket_name(bucket) && (TRY(store.get(keys::names + BucketKey{bucket}.encode())) ||
                                 !are_defaults(TRY(load_settings(store, bucket))) ||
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
      settings.clear_lifecycle();
      if (wanted.has_lifecycle()) *settings.mutable_lifecycle() = wanted.lifecycle();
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
    case pb::ConfigureBucket::ENCRYPTION:
      settings.set_requires_encryption(wanted.requires_encryption());
      return {};
    default:
      return fail(ErrorKind::conflict, "this controller does not know that setting; upgrade it");
  }
}

}  // namespace

Result<> change_setting(Transaction& change, const pb::ConfigureBucket& request, uint32_t group) {
  TRY(check_bucket_exists(change.store(), request.bucket()));
  TRY(check_locks_are_known(change.state(), "change a bucket's settings"));
  pb::BucketSettings settings = TRY(load_settings(change.store(), request.bucket()));
  TRY(apply_setting(request, settings));
  if (settings.ByteSizeLong() > limits::bucket_settings_bytes)
    return fail(ErrorKind::invalid,
                "a bucket's settings may take {} bytes in all; shorten its lifecycle rules",
                limits::bucket_settings_bytes);

  return store_settings(change, request.bucket(), std::move(settings), group);
}

Result<> configure_bucket(Catalog& catalog, const Membership& membership,
                          const LedgerReplicator& replicator, const pb::ConfigureBucket& request) {
  uint32_t chosen = 0;
  TRY(catalog.update([&](Transaction& change) -> Result<> {
    chosen = TRY(choose_ledger(replicator, change.state(), membership.view()));
    return change_setting(change, request, chosen);
  }));
  const Snapshot state = catalog.state();
  const MembershipView members = membership.view();
  for (const auto& [id, group] : state->groups) {
    if (id == chosen || check_writable(replicator, group, members))
      TRY(await_ledger(replicator, membership, group));
  }
  return {};
}

Result<> SettingsKeeper::sweep(Duration elapsed) {
  const Snapshot state = catalog_.state();
  if (state->cluster.format() < protected_format) return {};
  std::map<uint32_t, bool> groups;
  for (const auto& [id, group] : state->groups)
    groups[id] = !group.record.draining() && !group.record.forming() && !state->has_left_out();
  since_sweep_ += elapsed;
  if (groups == groups_ && since_sweep_ < 1h) return {};
  TRY(tidy_settings(catalog_, is_durable_));
  groups_ = std::move(groups);
  since_sweep_ = {};
  return {};
}

}  // namespace mendcast::controller
