#include "gateway/auth/signature.h"

#include <openssl/crypto.h>

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

const std::string scheme = "AWS4-HMAC-SHA256";
constexpr uint64_t longest_presigned_seconds = 7 * 24 * 3600;

// What a request says of its own signature.
struct Claim {
  bool presigned = false;
  std::vector<std::string> credential;  // access key, day, region, service, "aws4_request"
  std::string signed_headers;
  std::string signature;
  std::string time;
};

Result<Claim> read_claim(const Request& request) {
  const std::string header = request.header("authorization");
  if (request.parameter("X-Amz-Algorithm") == scheme) {
    return Claim{true, split(request.parameter("X-Amz-Credential"), '/'),
                 request.parameter("X-Amz-SignedHeaders"), request.parameter("X-Amz-Signature"),
                 request.parameter("X-Amz-Date")};
  }
  if (!header.starts_with(scheme + " "))
    return refuse(
        header.empty() ? ErrorCode::AuthorizationQueryParametersError : ErrorCode::InvalidArgument,
        "that kind of signature is not supported; use {}", scheme);
  if (!request.headers.contains("x-amz-content-sha256"))
    return refuse(
        ErrorCode::InvalidRequest,
        "the header x-amz-content-sha256 is missing; give the body's SHA-256, or UNSIGNED-PAYLOAD");

  std::map<std::string, std::string> fields;
  for (const std::string& field : split(header.substr(scheme.size()), ','))
    fields[std::string(trim(field.substr(0, field.find('='))))] =
        trim(field.substr(field.find('=') + 1));
  return Claim{false, split(fields["Credential"], '/'), fields["SignedHeaders"],
               fields["Signature"],
               request.header(request.headers.contains("x-amz-date") ? "x-amz-date" : "date")};
}

Result<> check_time(const Request& request, const Claim& claim, int64_t signed_at, int64_t now) {
  if (!claim.presigned) return check_skew(signed_at, now);
  const std::optional<uint64_t> life = parse_number(request.parameter("X-Amz-Expires"));
  if (!life || *life > longest_presigned_seconds)
    return refuse(ErrorCode::AuthorizationQueryParametersError,
                  "X-Amz-Expires must be at most {} seconds", longest_presigned_seconds);
  if (now < signed_at - limits::signature_skew / 1s)
    return refuse(ErrorCode::AccessDenied, "the URL is not valid yet; set the clocks");
  return check_expiry(signed_at + static_cast<int64_t>(*life), now);
}

// All of the canonical request that follows its path.
Result<std::string> canonical_rest(const Request& request, const Claim& claim) {
  std::map<std::string, std::string> encoded;
  for (const auto& [name, value] : request.parameters) {
    if (name != "X-Amz-Signature") encoded[percent_encode(name)] = percent_encode(value);
  }
  std::string text;
  for (const auto& [name, value] : encoded)
    text += fmt::format("{}{}={}", text.empty() ? "" : "&", name, value);
  text += '\n';

  const std::vector<std::string> names = split(claim.signed_headers, ';');
  for (const auto& [name, value] : request.headers) {
    if ((name == "host" || name.starts_with("x-amz-")) && std::ranges::count(names, name) == 0)
      return refuse(ErrorCode::AccessDenied,
                    "the header {} is not signed; sign it, or leave it out", name);
  }
  for (const std::string& name : names) {
    std::vector<std::string> words = split(request.header(name), ' ');
    std::erase(words, "");
    text += fmt::format("{}:{}\n", name, join(words, " "));
  }
  const std::string payload = request.header("x-amz-content-sha256");
  return fmt::format("{}\n{}\n{}", text, claim.signed_headers,
                     payload.empty() ? "UNSIGNED-PAYLOAD" : payload);
}

}  // namespace

bool are_equal_secrets(const std::string& a, const std::string& b) {
  return a.size() == b.size() && CRYPTO_memcmp(a.data(), b.data(), a.size()) == 0;
}

Result<std::string> secret_of(const Credentials& credentials, const std::string& access_key) {
  const auto key = credentials.keys.find(access_key);
  if (key != credentials.keys.end()) return key->second.secret;
  return refuse(ErrorCode::InvalidAccessKeyId,
                "that access key is not in the gateway's --credentials");
}

Result<> check_skew(int64_t signed_at, int64_t now) {
  if (std::abs(now - signed_at) <= limits::signature_skew / 1s) return {};
  return refuse(ErrorCode::RequestTimeTooSkewed,
                "the request is dated {}, and it is {} here; set the clocks",
                xml_date(1000 * signed_at), xml_date(1000 * now));
}

Result<> check_expiry(int64_t expires_at, int64_t now) {
  if (now <= expires_at) return {};
  return refuse(ErrorCode::AccessDenied, "the URL has expired; sign a new one");
}

std::array<std::string, 2> signed_paths(const Request& request) {
  return {request.raw_path, percent_encode(percent_decode(request.raw_path).value_or(""), "/")};
}

Error wrong_signature() {
  return refuse(
      ErrorCode::SignatureDoesNotMatch,
      "the signature is wrong; check the secret key, and that no proxy changes the request");
}

bool SignatureChain::accepts(std::string_view kind, const std::string& subject,
                             const std::string& signature) {
  const std::string right = to_hex(
      hmac("SHA256", key_, fmt::format("{}{}\n{}\n{}", scheme, kind, time_and_scope_, subject)));
  if (!are_equal_secrets(signature, right)) return false;
  last_ = right;
  return true;
}

bool SignatureChain::accepts_request(const std::string& hash, const std::string& signature) {
  return accepts("", to_hex(hash), signature);
}

bool SignatureChain::accepts_chunk(const std::string& hash, const std::string& signature) {
  return accepts("-PAYLOAD", join({last_, to_hex(sha256("")), to_hex(hash)}, "\n"), signature);
}

bool SignatureChain::accepts_trailer(const std::string& hash, const std::string& signature) {
  return accepts("-TRAILER", last_ + "\n" + to_hex(hash), signature);
}

Result<std::pair<std::string, SignatureChain>> check_signature_v4(const Request& request,
                                                                  const Credentials& credentials,
                                                                  int64_t now_unix_seconds) {
  const Claim claim = TRY(read_claim(request));
  const std::optional<int64_t> signed_at = parse_date(claim.time);
  std::string time = xml_date(1000 * signed_at.value_or(0)).substr(0, 19) + "Z";
  std::erase_if(time, [](char c) { return c == '-' || c == ':'; });
  const std::vector<std::string>& credential = claim.credential;
  if (!signed_at || credential.size() != 5 || credential[1] != time.substr(0, 8) ||
      credential[3] != "s3" || credential[4] != "aws4_request") {
    return refuse(claim.presigned ? ErrorCode::AuthorizationQueryParametersError
                                  : ErrorCode::AuthorizationHeaderMalformed,
                  "a signature needs a date, and a credential of the form "
                  "KEY/DAY/REGION/s3/aws4_request for that day");
  }
  std::string key = "AWS4" + TRY(secret_of(credentials, credential[0]));
  TRY(check_time(request, claim, *signed_at, now_unix_seconds));

  const std::vector<std::string> scope(credential.begin() + 1, credential.end());
  for (const std::string& part : scope) key = hmac("SHA256", key, part);
  SignatureChain chain(key, time + "\n" + join(scope, "/"));

  const std::string rest = TRY(canonical_rest(request, claim));
  for (const std::string& path : signed_paths(request)) {
    if (chain.accepts_request(sha256(join({request.method, path, rest}, "\n")), claim.signature))
      return std::pair(credential[0], chain);
  }
  return wrong_signature();
}

}  // namespace mendcast::s3
