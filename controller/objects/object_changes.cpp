#include "controller/objects/object_changes.h"

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "controller/catalog/settings.h"
#include "controller/catalog/usage.h"
#include "controller/objects/lifecycle_rules.h"
#include "controller/objects/quotas.h"
#include "controller/objects/uploads.h"
#include "controller/objects/versions.h"

namespace mendcast::controller {
namespace {

// Makes `write` the current version of the object whose plain name it has.
Result<pb::VersionInfo> add_version(Transaction& change, pb::Write write,
                                    const ShardLocations& shard_locations,
                                    const pb::BucketSettings& settings) {
  pb::Object& object = *write.mutable_object();
  if (settings.versioning() == pb::BucketSettings::ENABLED) {
    object.set_name(
        select_version(object.name(), new_version_id(change.next_sequence(), write.id())));
  } else if (const auto replaced = TRY(load_named(change, object.name()))) {
    TRY(check_unlocked(replaced->object(), {object.modified_unix_ms()}));
  }
  TRY(change.commit_write(write, shard_locations));
  return describe_version(object, settings, true);
}

// A write that is being read loses its name now, and is deleted when its last lease ends.
Result<> erase_write(Transaction& change, const pb::Write& write, const Deletion& deletion,
                     Deleted& deleted) {
  deleted.groups.insert(write.group());
  return deletion.release(write) ? change.delete_write(write, true) : change.unlink_name(write);
}

// A bucket's settings are deleted with its record, but never while they protect a version.
Result<> erase_settings(Transaction& change, const std::string& bucket, const Deletion& deletion,
                        Deleted& deleted) {
  if (are_defaults(TRY(load_settings(change.store(), bucket)))) return {};
  TRY(check_locks_are_known(change.state(), "delete a bucket that has settings"));
  if (!TRY(change.store().scan(keys::names + bucket + "/", "", 1)).empty())
    return fail(ErrorKind::locked,
                "the bucket '{}' still has objects, old versions or delete markers", bucket);
  const uint32_t group = TRY(deletion.choose_group());
  deleted.groups.insert(group);
  return store_settings(change, bucket, {}, group);
}

Result<Deleted> delete_reserved(Transaction& change, const std::string& name,
                                const Deletion& deletion) {
  if (parse_as<SettingsKey>(name))
    return fail(ErrorKind::invalid, "settings are deleted only with their bucket");
  Deleted deleted;
  if (const auto bucket = parse_as<BucketKey>(name))
    TRY(erase_settings(change, bucket->bucket, deletion, deleted));
  const std::optional<pb::Write> write = TRY(load_named(change, name));
  if (!write) return deleted;
  const auto part = parse_as<PartKey>(name);
  if (const auto upload = part ? part->upload : parse_as<UploadKey>(name))
    TRY(check_upload_may_change(change.state(), TRY(find_upload(change, *upload))));
  TRY(erase_write(change, *write, deletion, deleted));
  return deleted;
}

Result<Deleted> add_delete_marker(Transaction& change, const std::string& name,
                                  const pb::BucketSettings& settings, const Deletion& deletion) {
  pb::Write marker;
  marker.set_id(time_ordered_id());
  marker.set_group(TRY(deletion.choose_group()));
  marker.mutable_object()->set_name(name);
  marker.mutable_object()->set_is_delete_marker(true);
  marker.mutable_object()->set_modified_unix_ms(deletion.locks.now_unix_ms);
  change.edit_group(marker.group()).set_last_removal(change.next_sequence());
  const pb::VersionInfo version = TRY(add_version(change, marker, {}, settings));
  return Deleted{{marker.group()}, version};
}

Result<> check_encryption(const std::string& bucket, const pb::BucketSettings& settings,
                          bool is_encrypted) {
  if (is_encrypted || !settings.requires_encryption()) return {};
  return fail(ErrorKind::invalid,
              "the bucket '{}' takes only encrypted objects; give the gateway or the command a "
              "--data-key-file",
              bucket);
}

}  // namespace

Result<> check_put_in_advance(kv::Reader& store, const pb::BeginPuts& request) {
  const std::string bucket = bucket_of(request.name());
  const pb::BucketSettings settings = TRY(load_settings(store, bucket));
  TRY(check_encryption(bucket, settings, request.is_encrypted()));
  return check_quota_in_advance(store, request, settings);
}

Result<pb::VersionInfo> commit_object(Transaction& change, pb::Write write,
                                      const ShardLocations& shard_locations, int64_t now_unix_ms,
                                      const std::set<uint32_t>& unlisted_parts) {
  pb::Object& object = *write.mutable_object();
  TRY(check_object(object));
  if (!has_shards(object) || plain_name(object.name()) != object.name() ||
      parse_as<SettingsKey>(object.name()))
    return fail(ErrorKind::invalid,
                "only the controller makes versions, delete markers and settings");
  object.clear_version();
  object.set_modified_unix_ms(now_unix_ms);

  const std::string bucket = bucket_of(object.name());
  const pb::BucketSettings settings = TRY(load_settings(change.store(), bucket));
  TRY(check_encryption(bucket, settings, object.has_encryption()));
  const auto bytes_held = [&]() -> Result<int64_t> {
    return settings.has_quota_bytes() ? charged_bytes(TRY(load_usage(change.store(), bucket))) : 0;
  };
  const int64_t before = TRY(bytes_held());
  TRY(admit_to_upload(change, write, unlisted_parts));
  pb::VersionInfo version;
  if (is_reserved(object.name())) {
    TRY(change.commit_write(write, shard_locations));
  } else {
    TRY(lock_new_version(object, settings, now_unix_ms));
    version = TRY(add_version(change, std::move(write), shard_locations, settings));
  }
  TRY(check_quota(bucket, settings, before, TRY(bytes_held())));
  return version;
}

Result<Deleted> delete_object(Transaction& change, const std::string& selector,
                              const Deletion& deletion) {
  if (is_reserved(selector)) return delete_reserved(change, selector, deletion);
  const pb::BucketSettings settings = TRY(load_settings(change.store(), bucket_of(selector)));
  const std::optional<pb::Write> write = TRY(load_visible(change.store(), selector));
  // After a forced start, the catalog may have versions but lack the settings that made them.
  const bool has_versions =
      is_versioned(settings) || (write && !version_in(write->object().name()).empty());
  if (has_versions && version_in(selector).empty() && (write || deletion.marks_missing))
    return add_delete_marker(change, selector, settings, deletion);

  Deleted deleted;
  if (has_versions && !version_in(selector).empty())
    TRY(check_locks_are_known(change.state(), "delete a version"));
  if (!write) return deleted;
  TRY(check_unlocked(write->object(), deletion.locks));
  deleted.version = describe_version(write->object(), settings, false);
  TRY(erase_write(change, *write, deletion, deleted));
  return deleted;
}

Result<> update_object(Transaction& change, pb::Write write, const pb::Object& wanted,
                       const LockContext& locks) {
  const pb::Object& object = write.object();
  if (!has_shards(object))
    return fail(ErrorKind::invalid, "'{}' is a delete marker, which has no metadata",
                escape(display_name(object.name())));
  const pb::BucketSettings settings = TRY(load_settings(change.store(), bucket_of(object.name())));
  // In a merge, the later update of a version replaces the earlier one's lock too.
  if (is_versioned(settings) || !version_in(object.name()).empty())
    TRY(check_locks_are_known(change.state(), "change a version"));
  TRY(check_lock_change(object, wanted.lock(), settings, locks));
  copy_metadata(wanted, *write.mutable_object());
  // Remember the order of the put, because `append_write` gives the write a new one.
  write.set_created_order(put_order(write));
  TRY(change.append_write(std::move(write)));
  return {};
}

}  // namespace mendcast::controller
