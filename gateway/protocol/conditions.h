// Evaluates the conditional headers (If-Match and the like) and the Range header.
#pragma once

#include "common/model/multipart.h"
#include "gateway/protocol/request.h"
#include "mendcast/types.h"

namespace mendcast::s3 {

enum class ConditionResult { met, not_modified, failed };

/// Evaluates the request's If-Match, If-None-Match, If-Modified-Since and If-Unmodified-Since
/// against `object`. `prefix` is prepended to those names: "" for a GET, or "x-amz-copy-source-"
/// for a copy.
ConditionResult evaluate_conditions(const Request& request, const std::string& prefix,
                                    const pb::Object& object);

/// Returns the If-Match and If-None-Match headers of a write or a delete.
Condition write_condition(const Request& request);

/// Parses a Range header for an object of `size` bytes. Returns std::nullopt if the whole object
/// should be sent: when the header is absent, is malformed (as HTTP specifies), or has several
/// ranges (as S3 does).
Result<std::optional<GetOptions>> parse_range(const std::string& header, uint64_t size);

}  // namespace mendcast::s3
