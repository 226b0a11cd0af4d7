// Verifies AWS Signature Version 2, in the Authorization header or in a presigned URL. A V2
// signature does not cover the host, the body or the parameters of a listing.
#pragma once

#include "gateway/auth/signature.h"

namespace mendcast::s3 {

/// Verifies the request's V2 signature, and returns the signer's access key.
Result<std::string> check_signature_v2(const Request& request, const Credentials& credentials,
                                       int64_t now_unix_seconds);

}  // namespace mendcast::s3
