// Stores the content of an object or a part, from the request's body or from another object.
#pragma once

#include "gateway/operations/store.h"

namespace mendcast::s3 {

/// Streams the request's body into the cluster as `object`, and makes sure that the bucket of an
/// ordinary object has a record. `algorithm` is passed to `Body::open`.
Result<pb::Object> store_body(const Call& call, pb::Object object, const std::string& algorithm);

/// Returns the name ("BUCKET/KEY") of the object that x-amz-copy-source refers to.
Result<std::string> copy_source(const Request& request);
/// Fails unless `source` meets the request's x-amz-copy-source-if-* headers.
Result<> check_copy_conditions(const Request& request, const pb::Object& source);

/// Receives the source of a copy, and returns the copy's name and metadata.
using DescribeCopy = std::function<Result<pb::Object>(const pb::Object&)>;
/// Copies the object `name`, or the range in x-amz-copy-source-range. `algorithm` is the checksum
/// that the copy must have, or "" to use the source's algorithm. The nodes make the copy by
/// themselves if it has a whole object or a whole part, and no new checksum.
Result<pb::Object> store_copy(const Call& call, const std::string& name,
                              const DescribeCopy& describe_copy, const std::string& algorithm);

}  // namespace mendcast::s3
