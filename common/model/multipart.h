// How multipart uploads are stored.
//
// An open upload is a record, and each of its parts is an object. Completing the upload replaces
// the record with a manifest: an empty object whose Assembly names the upload that holds its
// content. The record, the parts and the manifest are all in one group, so one ledger orders them.
// Parts can change only while the record exists, and are deleted with the record or the manifest.
#pragma once

#include "common/model/content.h"
#include "common/model/object_key.h"
#include "proto/ledger.pb.h"

namespace mendcast {

/// Returns the part's number, or 0 if the object is not a part.
uint32_t part_number(const pb::Object& part);

/// The header of an upload's record that stores the key being uploaded.
inline const std::string upload_key_header = "key";

/// Returns "BUCKET/KEY", a zero byte and the upload id, which sorts uploads as S3 lists them.
/// Returns an empty string if `object` is not the record of a client's upload.
std::string upload_sort_key(const pb::Object& object);
/// Returns what a listing shows of an upload's record: its time, with its sort key as the name.
pb::Object as_listed_upload(const pb::Object& record);

/// Returns the upload whose parts are a manifest's content.
inline UploadKey upload_of(const pb::Assembly& assembly) {
  return UploadKey::from_path(assembly.upload());
}

/// If `object` is a part or a manifest, returns the upload that must be open for it to be stored.
std::optional<UploadKey> parent_upload(const pb::Object& object);

/// If `object` is an upload record or a manifest, returns the upload whose parts it keeps alive.
std::optional<UploadKey> owned_upload(const pb::Object& object);

/// Gives a manifest the digests of a multipart object, which has an MD5 but no SHA-256.
void set_manifest_digests(pb::Object& manifest, const std::string& md5);

/// Describes the concatenation of `parts`, which must be sorted by number and not be empty.
pb::Assembly assemble(const UploadKey& upload, const std::vector<pb::Object>& parts);

}  // namespace mendcast
