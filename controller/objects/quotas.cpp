#include "controller/objects/quotas.h"

#include <map>

#include "common/base/text.h"
#include "common/base/units.h"
#include "controller/catalog/settings.h"
#include "controller/catalog/usage.h"

namespace mendcast::controller {

Result<> check_quota(const std::string& bucket, const pb::BucketSettings& settings, int64_t before,
                     int64_t after) {
  if (!settings.has_quota_bytes() || after <= before ||
      std::cmp_less_equal(after, settings.quota_bytes()))
    return {};
  return fail(
      ErrorKind::over_quota,
      "the bucket '{}' holds {}, and {} more would exceed its quota of {}; delete objects or "
      "old versions, or raise the limit with mendcast quota",
      bucket, format_bytes(before), format_bytes(after - before),
      format_bytes(settings.quota_bytes()));
}

Result<> check_quota_in_advance(kv::Reader& store, const pb::BeginPuts& request,
                                const pb::BucketSettings& settings) {
  if (!settings.has_quota_bytes()) return {};
  const std::string bucket = bucket_of(request.name());
  const bool adds_version =
      settings.versioning() == pb::BucketSettings::ENABLED && !is_reserved(request.name());
  const auto replaced = adds_version ? std::nullopt : TRY(load_named(store, request.name()));
  const int64_t before = charged_bytes(TRY(load_usage(store, bucket)));
  const auto added =
      static_cast<int64_t>(std::min<uint64_t>(request.content_bytes(), INT64_MAX / 2));
  const auto freed = static_cast<int64_t>(replaced ? content_bytes(replaced->object()) : 0);
  return check_quota(bucket, settings, before, before + added - freed);
}

Result<pb::Usage> report_usage(Catalog& catalog, const std::string& bucket) {
  const std::unique_ptr<kv::Reader> view = TRY(catalog.view());
  std::set<std::string> names;
  for (const std::string& index :
       {keys::usage, keys::names + BucketKey::prefix(""), keys::settings}) {
    TRY(for_each(*view, index + bucket, [&](const kv::Entry& entry) -> Result<> {
      if (index == keys::settings && are_defaults(TRY(parse<pb::BucketSettings>(entry.value))))
        return {};
      if (bucket.empty() || entry.key == index + bucket)
        names.insert(entry.key.substr(index.size()));
      return {};
    }));
  }
  if (!bucket.empty() && names.empty())
    return fail(ErrorKind::not_found, "there is no bucket '{}'; mendcast du lists them",
                escape(bucket));

  pb::Usage report;
  for (const std::string& name : names) {
    pb::Usage::Bucket& entry = *report.add_buckets();
    entry.set_name(name);
    *entry.mutable_usage() = TRY(load_usage(*view, name));
    if (const pb::BucketSettings settings = TRY(load_settings(*view, name));
        settings.has_quota_bytes())
      entry.set_quota_bytes(settings.quota_bytes());
  }
  return report;
}

}  // namespace mendcast::controller
