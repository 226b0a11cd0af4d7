// An object's content as its user sees it, which differs from the stored bytes if the object is
// encrypted or has parts.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>

#include "common/base/bytes.h"
#include "proto/ledger.pb.h"

namespace mendcast {

/// Encrypted content is stored in chunks, each of which ends in an authentication tag. A stored
/// chunk has the size of the largest packet, so that a small range still needs only one or two
/// rows.
inline constexpr uint64_t stored_chunk_bytes = 16384;
inline constexpr uint64_t chunk_tag_bytes = 16;
inline constexpr uint64_t plain_chunk_bytes = stored_chunk_bytes - chunk_tag_bytes;

inline uint64_t encrypted_size(uint64_t plain_bytes) {
  return plain_bytes + chunk_tag_bytes * divide_up(plain_bytes, plain_chunk_bytes);
}

/// Returns the size that users see. For a manifest, that is the total size of its parts.
inline uint64_t content_bytes(const pb::Object& object) {
  if (object.has_assembly()) return object.assembly().size();
  const uint64_t tags = object.has_encryption() ? divide_up(object.size(), stored_chunk_bytes) : 0;
  return object.size() - std::min(object.size(), chunk_tag_bytes * tags);
}

/// Returns the SHA-256 that users see. It is empty for a manifest, and for an encrypted object
/// whose secrets have not been revealed.
inline const std::string& content_sha256(const pb::Object& object) {
  return object.has_encryption() ? object.encryption().secrets().sha256() : object.sha256();
}

/// The start of the names of the headers that hold an object's S3 checksum.
inline const std::string checksum_prefix = "x-amz-checksum-";

}  // namespace mendcast
