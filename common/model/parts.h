// The objects that users do not see: records of buckets and uploads, and the parts of multipart
// objects. Their names begin with a byte that UTF-8 never has, so they sort after all others.
//
// An upload's record, its parts and its manifest are in one group, so one ledger orders them. A
// part can change only while the record stands, and goes when the record or the manifest goes.
#pragma once

#include "common/base/error.h"
#include "proto/ledger.pb.h"

namespace mendcast {

inline bool is_reserved(std::string_view name) { return name.starts_with('\xff'); }
/// Accepts reserved names as well as users'.
Result<> check_stored_name(std::string_view name);

/// With an empty argument, each of these two begins all names of its kind.
std::string bucket_record(const std::string& bucket);
std::string upload_record(const std::string& upload);
std::string cors_record(const std::string& bucket);
std::string parts_prefix(const std::string& upload);
std::string part_name(const std::string& upload, uint32_t number);
uint32_t part_number(const pb::Object& part);

/// A move gathers its copies of an upload's parts under an upload of its own, whose name begins so.
/// A manifest that has been moved keeps that name.
inline const std::string staging_mark = "~";
std::string new_staging_upload(const std::string& upload);
/// The name that the client knew.
std::string original_upload(const std::string& upload);

/// The upload that `object` is a part or the manifest of. Empty if it is neither.
std::string upload_behind(const pb::Object& object);
/// The upload whose parts go when `object` does. Empty if it is no record and no manifest.
std::string upload_held_by(const pb::Object& object);

/// `parts` are in order, and there is at least one.
pb::Assembly assemble(const std::string& upload, const std::vector<pb::Object>& parts);

/// The size that users see.
inline uint64_t content_bytes(const pb::Object& object) {
  return object.has_assembly() ? object.assembly().size() : object.size();
}

}  // namespace mendcast
