// The tag by which a condition names an object's content.
#pragma once

#include "proto/ledger.pb.h"

namespace mendcast {

/// S3's, without its quotes.
std::string etag_of(const pb::Object& object);

/// Whether `list`, which is as HTTP's If-Match has it, has "*" or the object's ETag or SHA-256.
bool lists_object(const std::string& list, const pb::Object& object);

}  // namespace mendcast
