// The headers that make a request conditional, or a read partial.
#pragma once

#include "common/model/multipart.h"
#include "gateway/protocol/request.h"
#include "mendcast/types.h"

namespace mendcast::s3 {

enum class ConditionResult { met, not_modified, failed };

/// `prefix` stands before "if-match" and the others: "" for a GET, "x-amz-copy-source-" for a copy.
ConditionResult evaluate_conditions(const Request& request, const std::string& prefix,
                                    const pb::Object& object);

Condition write_condition(const Request& request);

/// The bytes that a Range header asks of `size`. Nothing stands for all of them, which is also
/// how HTTP reads a header that is malformed, and S3 one with several ranges.
Result<std::optional<GetOptions>> parse_range(const std::string& header, uint64_t size);

}  // namespace mendcast::s3
