#include "gateway/auth/signature.h"

#include <openssl/crypto.h>

#include <algorithm>
#include <set>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

const std::string scheme = "AWS4-HMAC-SHA256";
constexpr uint64_t max_presigned_seconds = 7 * 24 * 3600;

// The signature that a request carries, and its parameters, before they have been verified.
struct SignatureFields {
  bool presigned = false;
  std::vector<std::string> credential;  // access key, day, region, service, "aws4_request"
  std::string signed_headers;
  std::string signature;
  std::string time;
};

Result<SignatureFields> parse_signature_fields(const Request& request) {
  const std::string header = request.header("authorization");
  if (request.parameter("X-Amz-Algorithm") == scheme) {
    return SignatureFields{true, split(request.parameter("X-Amz-Credential"), '/'),
                           request.parameter("X-Amz-SignedHeaders"),
                           request.parameter("X-Amz-Signature"), request.parameter("X-Amz-Date")};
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
  return SignatureFields{
      false, split(fields["Credential"], '/'), fields["SignedHeaders"], fields["Signature"],
      request.header(request.headers.contains("x-amz-date") ? "x-amz-date" : "date")};
}

Result<> check_time(const Request& request, const SignatureFields& sent, int64_t signed_at,
                    int64_t now) {
  if (!sent.presigned) return check_skew(signed_at, now);
  const std::optional<uint64_t> lifetime = parse_number(request.parameter("X-Amz-Expires"));
  if (!lifetime || *lifetime > max_presigned_seconds)
    return refuse(ErrorCode::AuthorizationQueryParametersError,
                  "X-Amz-Expires must be at most {} seconds", max_presigned_seconds);
  if (now < signed_at - limits::max_signature_skew / 1s)
    return refuse(ErrorCode::AccessDenied,
                  "the URL is not valid yet; check the client's and the gateway's clocks");
  return check_expiry(signed_at + static_cast<int64_t>(*lifetime), now);
}

// A signer replaces each run of white space in a header with one space, but SDKs disagree on what
// white space is. It may be the first entry here, the first two, or, for botocore, all of them.
constexpr std::array<std::string_view, 21> white_space = {
    " ",      "\t",     "\u0085", "\u00a0", "\u1680", "\u2000", "\u2001",
    "\u2002", "\u2003", "\u2004", "\u2005", "\u2006", "\u2007", "\u2008",
    "\u2009", "\u200a", "\u2028", "\u2029", "\u202f", "\u205f", "\u3000"};
constexpr std::array<size_t, 3> white_space_counts = {1, 2, white_space.size()};

// Trims `spaces` from both ends of `value`, and replaces every other run of them with one space.
std::string collapse_spaces(std::string_view value, std::span<const std::string_view> spaces) {
  std::string collapsed;
  for (bool follows_space = false; !value.empty();) {
    const auto space = std::ranges::find_if(
        spaces, [&](std::string_view candidate) { return value.starts_with(candidate); });
    const bool is_space = space != spaces.end();
    if (!is_space) {
      if (follows_space && !collapsed.empty()) collapsed += ' ';
      collapsed += value.front();
    }
    follows_space = is_space;
    value.remove_prefix(is_space ? space->size() : 1);
  }
  return collapsed;
}

// Returns the part of the V4 canonical request that follows the path: the query string, the signed
// headers and the payload hash.
Result<std::string> canonical_request_after_path(const Request& request,
                                                 const SignatureFields& sent,
                                                 std::span<const std::string_view> spaces) {
  std::map<std::string, std::string> encoded;
  for (const auto& [name, value] : request.parameters) {
    if (name != "X-Amz-Signature") encoded[percent_encode(name)] = percent_encode(value);
  }
  std::string text;
  for (const auto& [name, value] : encoded)
    text += fmt::format("{}{}={}", text.empty() ? "" : "&", name, value);
  text += '\n';

  const std::vector<std::string> names = split(sent.signed_headers, ';');
  for (const auto& [name, value] : request.headers) {
    if ((name == "host" || name.starts_with("x-amz-")) && std::ranges::count(names, name) == 0)
      return refuse(ErrorCode::AccessDenied,
                    "the header {} is not signed; sign it, or leave it out", name);
  }
  // Repeating the name of a long header would multiply the size of the text.
  if (std::set(names.begin(), names.end()).size() < names.size())
    return refuse(ErrorCode::InvalidArgument, "SignedHeaders lists a header twice");
  for (const std::string& name : names)
    text += fmt::format("{}:{}\n", name, collapse_spaces(request.header(name), spaces));
  const std::string payload = request.header("x-amz-content-sha256");
  return fmt::format("{}\n{}\n{}", text, sent.signed_headers,
                     payload.empty() ? "UNSIGNED-PAYLOAD" : payload);
}

}  // namespace

std::string signing_key(const std::string& secret, const std::vector<std::string>& credential) {
  std::string key = "AWS4" + secret;
  for (const std::string& part : std::span(credential).subspan(1)) key = hmac("SHA256", key, part);
  return key;
}

bool constant_time_equals(const std::string& a, const std::string& b) {
  return a.size() == b.size() && CRYPTO_memcmp(a.data(), b.data(), a.size()) == 0;
}

Result<std::string> find_secret_key(const Credentials& credentials, const std::string& access_key) {
  const auto key = credentials.keys.find(access_key);
  if (key != credentials.keys.end()) return key->second.secret;
  return refuse(ErrorCode::InvalidAccessKeyId,
                "that access key is not in the gateway's --credentials");
}

Result<> check_skew(int64_t signed_at, int64_t now) {
  if (std::abs(now - signed_at) <= limits::max_signature_skew / 1s) return {};
  return refuse(ErrorCode::RequestTimeTooSkewed,
                "the request is dated {}, but the gateway's time is {}; check both clocks",
                xml_date(1000 * signed_at), xml_date(1000 * now));
}

Result<> check_expiry(int64_t expires_at, int64_t now) {
  if (now <= expires_at) return {};
  return refuse(ErrorCode::AccessDenied, "the URL has expired; sign a new one");
}

std::array<std::string, 2> signed_paths(const Request& request) {
  return {request.raw_path, percent_encode(percent_decode(request.raw_path).value_or(""), "/")};
}

Error wrong_signature(const Request& request) {
  return refuse(ErrorCode::SignatureDoesNotMatch,
                "the signature is wrong; check the secret key, and that no proxy changes the "
                "request. Its Host header arrived as '{}'",
                request.header("host"));
}

bool SignatureChain::accepts(std::string_view kind, const std::string& subject,
                             const std::string& signature) {
  const std::string expected = to_hex(
      hmac("SHA256", key_, fmt::format("{}{}\n{}\n{}", scheme, kind, time_and_scope_, subject)));
  if (!constant_time_equals(signature, expected)) return false;
  last_ = expected;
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
  const SignatureFields sent = TRY(parse_signature_fields(request));
  const std::optional<int64_t> signed_at = parse_date(sent.time);
  std::string time = xml_date(1000 * signed_at.value_or(0)).substr(0, 19) + "Z";
  std::erase_if(time, [](char c) { return c == '-' || c == ':'; });
  const std::vector<std::string>& credential = sent.credential;
  if (!signed_at || credential.size() != 5 || credential[1] != time.substr(0, 8) ||
      credential[3] != "s3" || credential[4] != "aws4_request") {
    return refuse(sent.presigned ? ErrorCode::AuthorizationQueryParametersError
                                 : ErrorCode::AuthorizationHeaderMalformed,
                  "a signature needs a date, and a credential of the form "
                  "KEY/DAY/REGION/s3/aws4_request for that day");
  }
  const std::string key = signing_key(TRY(find_secret_key(credentials, credential[0])), credential);
  TRY(check_time(request, sent, *signed_at, now_unix_seconds));

  const std::vector<std::string> scope(credential.begin() + 1, credential.end());
  SignatureChain chain(key, time + "\n" + join(scope, "/"));

  for (const size_t count : white_space_counts) {
    const std::string rest =
        TRY(canonical_request_after_path(request, sent, std::span(white_space).first(count)));
    for (const std::string& path : signed_paths(request)) {
      if (chain.accepts_request(sha256(join({request.method, path, rest}, "\n")), sent.signature))
        return std::pair(credential[0], chain);
    }
  }
  return wrong_signature(request);
}

}  // namespace mendcast::s3
