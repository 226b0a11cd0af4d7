// How the versions of an object are named.
//
// Each version is stored under a name of its own: the object's name, a zero byte and the version's
// id. Repair, moves and recovery therefore treat versions as unrelated objects. The exception is
// the null version, which a put makes while versioning is off, and which is stored under the plain
// name. An object's current version is the one that was put last.
//
// A request names an object by a selector. A plain name selects the current version. A name
// followed by a zero byte and an id, which may be "null", selects that version.
#pragma once

#include <string>
#include <string_view>

#include "common/base/bytes.h"
#include "proto/ledger.pb.h"

namespace mendcast {

inline const std::string null_version = "null";

/// Returns the id for a put with this order. Later versions have ids that sort earlier.
std::string new_version_id(uint64_t order, const Id& write);
bool is_version_id(std::string_view id);
/// Returns the order of the put that made a version other than the null version.
uint64_t order_of_version(std::string_view id);

/// An empty `id` selects the current version.
inline std::string select_version(const std::string& name, const std::string& id) {
  return id.empty() ? name : name + '\0' + id;
}

/// These return the two halves of a selector or a stored name.
inline std::string plain_name(std::string_view name) {
  return std::string(name.substr(0, name.find('\0')));
}
inline std::string version_in(std::string_view name) {
  const size_t separator = name.find('\0');
  return std::string(separator == std::string_view::npos ? "" : name.substr(separator + 1));
}

/// Returns the id of the version that has this stored name.
inline std::string version_id_of(std::string_view stored_name) {
  const std::string id = version_in(stored_name);
  return id.empty() ? null_version : id;
}

/// Returns a key that sorts after the stored names of all of an object's versions, and before those
/// of any later object.
inline std::string after_all_versions(const std::string& name) {
  return select_version(name, "\xff");
}

/// Returns a selector or a stored name as messages show it, such as "bucket/key?versionId=ID".
std::string display_name(std::string_view name);

inline bool has_shards(const pb::Object& object) {
  return !object.is_delete_marker() && !object.has_settings();
}

/// Returns what a shard's descriptor says about the object. It leaves out the version, the lock and
/// the sealed secrets, which only the ledger has, so that a replaced data key opens no shard.
pb::Object as_in_shards(pb::Object object);

inline bool is_versioned(const pb::BucketSettings& settings) {
  return settings.versioning() != pb::BucketSettings::UNVERSIONED;
}

/// Returns true if nothing is set.
bool are_defaults(pb::BucketSettings settings);

}  // namespace mendcast
