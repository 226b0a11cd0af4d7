// Entity tags (ETags), which identify an object's content in conditional requests.
#pragma once

#include "proto/ledger.pb.h"

namespace mendcast {

/// Returns the object's S3 ETag, without quotes.
std::string etag_of(const pb::Object& object);

/// How a weak tag, such as W/"abc", is treated. RFC 9110 requires the strong comparison for
/// If-Match, in which a weak tag never matches, and the weak comparison for If-None-Match.
enum class Comparison { strong, weak };

/// Returns true if `list` contains "*", the object's ETag or its SHA-256. `list` has the syntax of
/// an HTTP If-Match header.
bool matches_etag_list(const std::string& list, const pb::Object& object, Comparison comparison);

}  // namespace mendcast
