// Evaluates a bucket's lifecycle rules. As in S3, a period of days ends at the next midnight, UTC.
#pragma once

#include <optional>
#include <string>

#include "proto/ledger.pb.h"

namespace mendcast::controller {

using LifecycleRules = pb::BucketSettings::Lifecycle;

/// When a rule deletes something.
struct Expiry {
  int64_t unix_ms = INT64_MAX;
  std::string rule;
};

/// Returns the expiry of an object's current version. For a delete marker, that applies only once
/// the object has no other version.
Expiry expiry_of_current(const LifecycleRules& rules, const pb::Object& version);

/// Returns the expiry of a version that was replaced at `replaced_unix_ms`. `newer` is the number
/// of the object's noncurrent versions that are newer.
Expiry expiry_of_noncurrent(const LifecycleRules& rules, const pb::Object& version,
                            int64_t replaced_unix_ms, uint64_t newer);

/// Returns the expiry of an open upload of the object `name`.
Expiry expiry_of_upload(const LifecycleRules& rules, const std::string& name,
                        int64_t begun_unix_ms);

/// Returns what the controller tells clients about `version`, which has its stored name.
pb::VersionInfo describe_version(const pb::Object& version, const pb::BucketSettings& settings,
                                 bool is_latest);

}  // namespace mendcast::controller
