// Stores the content of an object or a part, from the request's body or from another object.
#pragma once

#include "gateway/operations/store.h"

namespace mendcast::s3 {

/// The headers of a request that creates an object, which `check_new_object` checks.
inline const std::string new_object_options =
    "x-amz-acl x-amz-server-side-encryption x-amz-object-lock-mode "
    "x-amz-object-lock-retain-until-date x-amz-object-lock-legal-hold ";

/// Fails unless the request's ACL, lock and encryption can be honoured.
Result<> check_new_object(const Call& call);

/// Fails unless the gateway encrypts with `algorithm`, which is S3's name for it.
Result<> check_encryption(const Call& call, const std::string& algorithm);

/// Streams the request's body into the cluster as `object`, and makes sure that the bucket of an
/// ordinary object has a record. `algorithm` is passed to `Body::open`.
Result<pb::Object> store_body(const Call& call, pb::Object object, const std::string& algorithm);

/// Returns the selector of the version that x-amz-copy-source refers to.
Result<std::string> copy_source(const Call& call);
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
