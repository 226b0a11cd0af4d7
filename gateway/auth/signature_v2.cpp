#include "gateway/auth/signature_v2.h"

#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

constexpr std::string_view signed_parameters =
    "accelerate acl analytics cors delete inventory lifecycle location logging metrics "
    "notification object-lock partNumber policy replication requestPayment response-* restore "
    "select select-type tagging torrent uploadId uploads versionId versioning versions website";

struct ClaimV2 {
  std::string access_key;
  std::string signature;
  std::string time;  // as it is signed
};

Result<ClaimV2> claim_in_url(const Request& request, int64_t now) {
  const std::optional<uint64_t> expires = parse_number(request.parameter("Expires"));
  if (!expires || *expires > INT64_MAX)
    return refuse(ErrorCode::AccessDenied, "the URL needs Expires, in seconds since 1970");
  TRY(check_expiry(static_cast<int64_t>(*expires), now));
  return ClaimV2{request.parameter("AWSAccessKeyId"), request.parameter("Signature"),
                 request.parameter("Expires")};
}

Result<ClaimV2> claim_in_header(const Request& request, int64_t now) {
  const std::string pair = request.header("authorization").substr(std::string_view("AWS ").size());
  const size_t colon = pair.rfind(':');
  if (colon == std::string::npos)
    return refuse(ErrorCode::InvalidArgument, "Authorization must be AWS ACCESS_KEY:SIGNATURE");
  const bool has_own_date = request.headers.contains("x-amz-date");
  const auto signed_at = parse_date(request.header(has_own_date ? "x-amz-date" : "date"));
  if (!signed_at)
    return refuse(ErrorCode::AccessDenied, "a signature needs a Date or an x-amz-date");
  TRY(check_skew(*signed_at, now));
  return ClaimV2{pair.substr(0, colon), pair.substr(colon + 1),
                 has_own_date ? "" : request.header("date")};
}

std::string text_before_path(const Request& request, const ClaimV2& claim) {
  std::string text = join({request.method, request.header("content-md5"),
                           request.header("content-type"), claim.time, ""},
                          "\n");
  for (const auto& [name, value] : request.headers) {
    if (name.starts_with("x-amz-")) text += fmt::format("{}:{}\n", name, value);
  }
  return request.has_bucket_in_host ? text + "/" + request.bucket : text;
}

std::string text_after_path(const Request& request) {
  std::string text;
  for (const auto& [name, value] : request.parameters) {
    if (is_among(name, signed_parameters))
      text +=
          fmt::format("{}{}{}{}", text.empty() ? '?' : '&', name, value.empty() ? "" : "=", value);
  }
  return text;
}

}  // namespace

Result<std::string> check_signature_v2(const Request& request, const Credentials& credentials,
                                       int64_t now_unix_seconds) {
  const ClaimV2 claim = TRY(request.parameters.contains("AWSAccessKeyId")
                                ? claim_in_url(request, now_unix_seconds)
                                : claim_in_header(request, now_unix_seconds));
  const std::string secret = TRY(secret_of(credentials, claim.access_key));
  const auto is_signed = [&](const std::string& path) {
    const std::string text = text_before_path(request, claim) + path + text_after_path(request);
    return are_equal_secrets(to_base64(hmac("SHA1", secret, text)), claim.signature);
  };
  for (const std::string& path : signed_paths(request)) {
    // boto3 signs a slash after a bucket, and sends none.
    if (is_signed(path) || (request.key.empty() && !path.ends_with('/') && is_signed(path + "/")))
      return claim.access_key;
  }
  return wrong_signature();
}

}  // namespace mendcast::s3
