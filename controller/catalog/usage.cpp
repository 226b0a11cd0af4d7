#include "controller/catalog/usage.h"

namespace mendcast::controller {
namespace {

// Adds `times` times the object to `usage`.
Result<> count_object(kv::Reader& store, const pb::Object& object, int64_t times,
                      pb::BucketUsage& usage) {
  const int64_t bytes = times * static_cast<int64_t>(content_bytes(object));
  if (const auto part = parse_as<PartKey>(object.name())) {
    if (!part->upload.is_staging() && TRY(store.get(keys::names + part->upload.encode())))
      usage.set_upload_bytes(usage.upload_bytes() + bytes);
  } else if (object.is_delete_marker()) {
    usage.set_delete_markers(usage.delete_markers() + times);
  } else if (!is_reserved(object.name())) {
    usage.set_objects(usage.objects() + times);
    usage.set_bytes(usage.bytes() + bytes);
  }
  return {};
}

Result<> change_usage(kv::Overlay& store, const pb::Object& object, int64_t times) {
  const std::string bucket = bucket_of(object.name());
  pb::BucketUsage usage = TRY(load_usage(store, bucket));
  TRY(count_object(store, object, times, usage));
  if (usage.ByteSizeLong() == 0) {
    store.changes[keys::usage + bucket] = std::nullopt;
  } else {
    store.changes[keys::usage + bucket] = usage.SerializeAsString();
  }
  return {};
}

}  // namespace

Result<pb::BucketUsage> load_usage(kv::Reader& store, const std::string& bucket) {
  return TRY(load<pb::BucketUsage>(store, keys::usage + bucket)).value_or(pb::BucketUsage());
}

Result<> add_to_usage(kv::Overlay& store, const pb::Object& object) {
  return change_usage(store, object, 1);
}

Result<> remove_from_usage(kv::Overlay& store, const pb::Object& object) {
  const auto upload = parse_as<UploadKey>(object.name());
  if (!upload) return change_usage(store, object, -1);
  for (const pb::Write& part : TRY(load_parts(store, *upload)))
    TRY(change_usage(store, part.object(), -1));
  return {};
}

Result<std::map<std::string, pb::BucketUsage>> count_usage(kv::Reader& store) {
  std::map<std::string, pb::BucketUsage> by_bucket;
  TRY(for_each(store, keys::names, [&](const kv::Entry& entry) -> Result<> {
    const std::optional<pb::Write> write = TRY(load_write(store, entry.value));
    if (!write) return {};
    return count_object(store, write->object(), 1, by_bucket[bucket_of(write->object().name())]);
  }));
  std::erase_if(by_bucket, [](const auto& entry) { return entry.second.ByteSizeLong() == 0; });
  return by_bucket;
}

}  // namespace mendcast::controller
