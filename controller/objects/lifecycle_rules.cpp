#include "controller/objects/lifecycle_rules.h"

#include <algorithm>

#include "common/model/content.h"
#include "common/model/object_key.h"
#include "common/model/versions.h"

namespace mendcast::controller {
namespace {

constexpr int64_t day_ms = 86'400'000;
constexpr int64_t never = INT64_MAX;

int64_t days_after(int64_t unix_ms, uint32_t days) {
  return days == 0 ? never : (divide_up(unix_ms, day_ms) + days) * day_ms;
}

bool applies_to(const pb::LifecycleRule& rule, const pb::Object& object) {
  const std::string name = plain_name(object.name());
  const uint64_t size = content_bytes(object);
  return rule.is_enabled() && name.substr(name.find('/') + 1).starts_with(rule.prefix()) &&
         (!rule.has_larger_than() || size > rule.larger_than()) &&
         (!rule.has_smaller_than() || size < rule.smaller_than()) &&
         std::all_of(rule.tags().begin(), rule.tags().end(), [&](const auto& tag) {
           return object.tags().contains(tag.first) && object.tags().at(tag.first) == tag.second;
         });
}

// Returns the earliest of the times that `time_under` gives for the rules that apply to `object`.
template <typename TimeUnder>
Expiry earliest_expiry(const LifecycleRules& rules, const pb::Object& object,
                       TimeUnder time_under) {
  Expiry earliest;
  for (const pb::LifecycleRule& rule : rules.rules()) {
    if (time_under(rule) < earliest.unix_ms && applies_to(rule, object))
      earliest = {time_under(rule), rule.id()};
  }
  return earliest;
}

}  // namespace

Expiry expiry_of_current(const LifecycleRules& rules, const pb::Object& version) {
  return earliest_expiry(rules, version, [&](const pb::LifecycleRule& rule) {
    if (version.is_delete_marker() && rule.expires_lone_markers()) return int64_t{0};
    return rule.has_expiry_unix_ms() ? rule.expiry_unix_ms()
                                     : days_after(version.modified_unix_ms(), rule.expiry_days());
  });
}

Expiry expiry_of_noncurrent(const LifecycleRules& rules, const pb::Object& version,
                            int64_t replaced_unix_ms, uint64_t newer) {
  return earliest_expiry(rules, version, [&](const pb::LifecycleRule& rule) {
    return newer < rule.noncurrent_versions_kept()
               ? never
               : days_after(replaced_unix_ms, rule.noncurrent_days());
  });
}

Expiry expiry_of_upload(const LifecycleRules& rules, const std::string& name,
                        int64_t begun_unix_ms) {
  pb::Object future;
  future.set_name(name);
  return earliest_expiry(rules, future, [&](const pb::LifecycleRule& rule) {
    return days_after(begun_unix_ms, rule.upload_days());
  });
}

pb::VersionInfo describe_version(const pb::Object& version, const pb::BucketSettings& settings,
                                 bool is_latest) {
  pb::VersionInfo info;
  if (is_reserved(version.name())) return info;
  if (is_versioned(settings) || !version_in(version.name()).empty())
    info.set_id(version_id_of(version.name()));
  info.set_is_latest(is_latest);
  info.set_is_delete_marker(version.is_delete_marker());
  const Expiry expiry = expiry_of_current(settings.lifecycle(), version);
  if (!is_latest || version.is_delete_marker() || expiry.unix_ms == never) return info;
  info.set_expires_unix_ms(expiry.unix_ms);
  info.set_expiry_rule(expiry.rule);
  return info;
}

}  // namespace mendcast::controller
