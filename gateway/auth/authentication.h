// Identifies the sender of a request by verifying its signature.
#pragma once

#include "gateway/auth/signature.h"

namespace mendcast::s3 {

struct Caller {
  std::string access_key;  ///< Empty if the request is not signed.
  Rights rights;
  /// Set for Signature V4 requests. It verifies the chunks of a signed streaming body.
  std::optional<SignatureChain> chain;
};

/// Verifies the request's V2 or V4 signature. An unsigned request yields an anonymous Caller with
/// no rights. The x-amz-* query parameters of a signed request are moved into its headers, so that
/// operations have only one place to look.
Result<Caller> authenticate(Request& request, const Credentials& credentials,
                            int64_t now_unix_seconds);

}  // namespace mendcast::s3
