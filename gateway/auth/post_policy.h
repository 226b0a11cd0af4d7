// Verifies the signed policy of a POST form, which says what a browser may upload.
#pragma once

#include "gateway/auth/authentication.h"
#include "gateway/protocol/form.h"

namespace mendcast::s3 {

/// What a verified form allows.
struct PostPermit {
  Caller caller;  ///< Anonymous if the form is not signed.
  uint64_t min_bytes = 0;
  uint64_t max_bytes = UINT64_MAX;
};

/// Checks the form's signature, and that `fields` meet every condition of its policy.
Result<PostPermit> check_post_policy(FormFields fields, const std::string& bucket,
                                     const Credentials& credentials, int64_t now_unix_ms);

}  // namespace mendcast::s3
