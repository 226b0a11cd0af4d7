#include "gateway/auth/signature_v2.h"

#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// The only query parameters that a V2 signature covers.
constexpr std::string_view signed_parameters =
    "accelerate acl analytics cors delete inventory lifecycle location logging metrics "
    "notification object-lock partNumber policy replication requestPayment response-* restore "
    "select select-type tagging torrent uploadId uploads versionId versioning versions website";

// A V2 signature does not cover these, so a URL that was signed for a put could be turned into one
// of them.
constexpr std::string_view unsigned_operations =
    "encryption legal-hold publicAccessBlock retention";

struct SignatureFieldsV2 {
  std::string access_key;
  std::string signature;
  std::string time;  // the date or expiry time, as it appears in the string to sign
};

Result<SignatureFieldsV2> fields_from_url(const Request& request, int64_t now) {
  const std::optional<uint64_t> expires = parse_number(request.parameter("Expires"));
  if (!expires || *expires > INT64_MAX)
    return refuse(ErrorCode::AccessDenied, "the URL needs Expires, in seconds since 1970");
  TRY(check_expiry(static_cast<int64_t>(*expires), now));
  return SignatureFieldsV2{request.parameter("AWSAccessKeyId"), request.parameter("Signature"),
                           request.parameter("Expires")};
}

Result<SignatureFieldsV2> fields_from_header(const Request& request, int64_t now) {
  const std::string pair = request.header("authorization").substr(std::string_view("AWS ").size());
  const size_t colon = pair.rfind(':');
  if (colon == std::string::npos)
    return refuse(ErrorCode::InvalidArgument, "Authorization must be AWS ACCESS_KEY:SIGNATURE");
  const bool has_amz_date = request.headers.contains("x-amz-date");
  const auto signed_at = parse_date(request.header(has_amz_date ? "x-amz-date" : "date"));
  if (!signed_at)
    return refuse(ErrorCode::AccessDenied, "a signature needs a Date or an x-amz-date");
  TRY(check_skew(*signed_at, now));
  return SignatureFieldsV2{pair.substr(0, colon), pair.substr(colon + 1),
                           has_amz_date ? "" : request.header("date")};
}

// The V2 string to sign is text_before_path(), then the path, then text_after_path().
std::string text_before_path(const Request& request, const SignatureFieldsV2& sent) {
  std::string text = join({request.method, request.header("content-md5"),
                           request.header("content-type"), sent.time, ""},
                          "\n");
  for (const auto& [name, value] : request.headers) {
    if (name.starts_with("x-amz-")) text += fmt::format("{}:{}\n", name, value);
  }
  return request.has_bucket_in_host ? text + "/" + request.bucket : text;
}

std::string text_after_path(const Request& request) {
  std::string text;
  for (const auto& [name, value] : request.parameters) {
    if (matches_list(name, signed_parameters))
      text +=
          fmt::format("{}{}{}{}", text.empty() ? '?' : '&', name, value.empty() ? "" : "=", value);
  }
  return text;
}

}  // namespace

Result<std::string> check_signature_v2(const Request& request, const Credentials& credentials,
                                       int64_t now_unix_seconds) {
  for (const auto& [name, value] : request.parameters) {
    if (!request.is_read_only() && matches_list(name, unsigned_operations))
      return refuse(ErrorCode::InvalidRequest, "a change with ?{} needs Signature V4", name);
  }
  const SignatureFieldsV2 sent = TRY(request.parameters.contains("AWSAccessKeyId")
                                         ? fields_from_url(request, now_unix_seconds)
                                         : fields_from_header(request, now_unix_seconds));
  const std::string secret = TRY(find_secret_key(credentials, sent.access_key));
  const auto is_signed = [&](const std::string& path) {
    const std::string text = text_before_path(request, sent) + path + text_after_path(request);
    return constant_time_equals(to_base64(hmac("SHA1", secret, text)), sent.signature);
  };
  for (const std::string& path : signed_paths(request)) {
    // For a request to a bucket, boto3 signs the path with a trailing slash but sends it without
    // one.
    if (is_signed(path) || (request.key.empty() && !path.ends_with('/') && is_signed(path + "/")))
      return sent.access_key;
  }
  return wrong_signature(request);
}

}  // namespace mendcast::s3
