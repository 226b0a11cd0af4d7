// AWS Signature Version 2, in headers and in presigned URLs. It covers neither the host, nor the
// body, nor the parameters of a listing.
#pragma once

#include "gateway/auth/signature.h"

namespace mendcast::s3 {

/// Gives the access key that has signed.
Result<std::string> check_signature_v2(const Request& request, const Credentials& credentials,
                                       int64_t now_unix_seconds);

}  // namespace mendcast::s3
