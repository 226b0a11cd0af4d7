// Who has sent a request.
#pragma once

#include "gateway/auth/signature.h"

namespace mendcast::s3 {

struct Caller {
  std::string access_key;  ///< Empty if the request is not signed.
  Rights rights;
  std::optional<SignatureChain> chain;  ///< From Signature V4.
};

/// Checks whichever signature `request` has. The x-amz- parameters of its URL become headers.
Result<Caller> authenticate(Request& request, const Credentials& credentials,
                            int64_t now_unix_seconds);

}  // namespace mendcast::s3
