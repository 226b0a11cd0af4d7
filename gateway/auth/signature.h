// Verifies AWS Signature Version 4, in the Authorization header or in a presigned URL. Also
// declares the helper functions that are shared with Version 2.
#pragma once

#include "gateway/auth/credentials.h"
#include "gateway/protocol/request.h"

namespace mendcast::s3 {

/// Verifies the V4 signatures of a request, of its body's chunks and of its trailer, in that order.
/// Each signature covers the previous one, so chunks cannot be reordered or dropped.
class SignatureChain {
 public:
  SignatureChain(std::string key, std::string time_and_scope)
      : key_(std::move(key)), time_and_scope_(std::move(time_and_scope)) {}

  /// These return true if `signature` is correct for the data whose raw SHA-256 is `hash`. A
  /// correct signature becomes the last link of the chain.
  bool accepts_request(const std::string& hash, const std::string& signature);
  bool accepts_chunk(const std::string& hash, const std::string& signature);
  bool accepts_trailer(const std::string& hash, const std::string& signature);

 private:
  bool accepts(std::string_view kind, const std::string& subject, const std::string& signature);

  std::string key_;
  std::string time_and_scope_;
  std::string last_;
};

/// Verifies the request's V4 signature. Returns the signer's access key, and the chain with which
/// to verify a chunked body.
Result<std::pair<std::string, SignatureChain>> check_signature_v4(const Request& request,
                                                                  const Credentials& credentials,
                                                                  int64_t now_unix_seconds);

/// Derives the V4 key for a credential, which has the parts KEY, DAY, REGION, "s3" and
/// "aws4_request".
std::string signing_key(const std::string& secret, const std::vector<std::string>& credential);

// The functions below are used by both signature versions. Times are in Unix seconds.

bool constant_time_equals(const std::string& a, const std::string& b);
Result<std::string> find_secret_key(const Credentials& credentials, const std::string& access_key);
/// Fails if `signed_at` differs from `now` by more than limits::max_signature_skew.
Result<> check_skew(int64_t signed_at, int64_t now);
Result<> check_expiry(int64_t expires_at, int64_t now);
/// Returns the two forms of the path that a client may have signed: the path as it was sent, and
/// the path as S3 would encode it.
std::array<std::string, 2> signed_paths(const Request& request);
Error wrong_signature(const Request& request);

}  // namespace mendcast::s3
