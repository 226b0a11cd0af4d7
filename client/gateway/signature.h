// AWS Signature Version 4, in headers and in presigned URLs.
#pragma once

#include "client/gateway/credentials.h"
#include "client/gateway/request.h"

namespace mendcast::s3 {

/// Carries a request's signature on through the chunks of its body, each signed on the one before.
class SignatureChain {
 public:
  SignatureChain(std::string key, std::string time_and_scope)
      : key_(std::move(key)), time_and_scope_(std::move(time_and_scope)) {}

  /// Each takes the raw SHA-256 of what is signed. A signature that is right joins the chain.
  bool accepts_request(const std::string& hash, const std::string& signature);
  bool accepts_chunk(const std::string& hash, const std::string& signature);
  bool accepts_trailer(const std::string& hash, const std::string& signature);

 private:
  bool accepts(std::string_view kind, const std::string& subject, const std::string& signature);

  std::string key_;
  std::string time_and_scope_;
  std::string last_;
};

/// Checks who sent `request`. The x-amz- parameters of a presigned URL then become headers.
Result<SignatureChain> authenticate(Request& request, const Credentials& credentials,
                                    int64_t now_unix_seconds);

}  // namespace mendcast::s3
