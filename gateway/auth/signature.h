// AWS Signature Version 4, in headers and in presigned URLs, and what Version 2 shares with it.
#pragma once

#include "gateway/auth/credentials.h"
#include "gateway/protocol/request.h"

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

/// Gives the access key that has signed.
Result<std::pair<std::string, SignatureChain>> check_signature_v4(const Request& request,
                                                                  const Credentials& credentials,
                                                                  int64_t now_unix_seconds);

// What both versions need.

bool are_equal_secrets(const std::string& a, const std::string& b);
Result<std::string> secret_of(const Credentials& credentials, const std::string& access_key);
Result<> check_skew(int64_t signed_at, int64_t now);
Result<> check_expiry(int64_t expires_at, int64_t now);
/// Some clients sign the path as they send it, and some as S3 would encode it.
std::array<std::string, 2> signed_paths(const Request& request);
Error wrong_signature();

}  // namespace mendcast::s3
