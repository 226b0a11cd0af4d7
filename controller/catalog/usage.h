// Counts what each bucket holds. An object counts for as long as it has its name. A part counts
// while its upload is open, and afterwards through the manifest, so a move never counts anything
// twice.
#pragma once

#include <map>
#include <string>

#include "common/kv/overlay.h"
#include "controller/catalog/records.h"

namespace mendcast::controller {

Result<pb::BucketUsage> load_usage(kv::Reader& store, const std::string& bucket);

/// Returns the bytes that count against a bucket's quota.
inline int64_t charged_bytes(const pb::BucketUsage& usage) {
  return usage.bytes() + usage.upload_bytes();
}

/// These update the usage for an object that has just got its name, or is about to lose it.
Result<> add_to_usage(kv::Overlay& store, const pb::Object& object);
Result<> remove_from_usage(kv::Overlay& store, const pb::Object& object);

/// Computes the usage of every bucket that holds something, by reading every object.
Result<std::map<std::string, pb::BucketUsage>> count_usage(kv::Reader& store);

}  // namespace mendcast::controller
