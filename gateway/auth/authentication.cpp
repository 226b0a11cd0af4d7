#include "gateway/auth/authentication.h"

#include "common/base/text.h"
#include "gateway/auth/signature_v2.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// Turns the query parameters that match `names` into headers. `names` is a space-separated list, in
// which a trailing * matches any suffix.
Result<> move_parameters_to_headers(Request& request, std::string_view names) {
  for (const auto& [name, value] : request.parameters) {
    if (matches_list(lower_case(name), names) && !is_valid_header_value(name + value))
      return refuse(ErrorCode::InvalidArgument, "the parameter {} has a control character", name);
  }
  // The AWS SDK for JavaScript puts the checksum of an empty body in presigned URLs, whatever body
  // will be sent. Ignore that checksum.
  if (request.parameter("x-amz-checksum-crc32") == "AAAAAA==")
    request.parameters.erase("x-amz-checksum-crc32");
  std::erase_if(request.parameters, [&](const auto& entry) {
    const std::string name = lower_case(entry.first);
    if (!matches_list(name, names)) return false;
    request.headers.emplace(name, entry.second);
    return true;
  });
  return {};
}

}  // namespace

// V2 signs x-amz-* parameters as headers, so they are moved before the signature is checked. V4
// signs them as part of the query string, so they are moved afterwards.
Result<Caller> authenticate(Request& request, const Credentials& credentials,
                            int64_t now_unix_seconds) {
  const std::string header = request.header("authorization");
  const bool has_v2_url = request.parameters.contains("AWSAccessKeyId"),
             has_v4_url = request.parameters.contains("X-Amz-Algorithm");
  if (int{!header.empty()} + int{has_v2_url} + int{has_v4_url} > 1)
    return refuse(ErrorCode::InvalidArgument,
                  "a request may have only one signature, either in a header or in its URL");
  Caller caller;
  if (has_v2_url || header.starts_with("AWS ")) {
    if (has_v2_url) TRY(move_parameters_to_headers(request, "x-amz-* content-md5 content-type"));
    caller.access_key = TRY(check_signature_v2(request, credentials, now_unix_seconds));
  } else if (has_v4_url || !header.empty()) {
    std::tie(caller.access_key, caller.chain) =
        TRY(check_signature_v4(request, credentials, now_unix_seconds));
    TRY(move_parameters_to_headers(request, "x-amz-*"));
  } else {
    return caller;
  }
  caller.rights = credentials.keys.at(caller.access_key).rights;
  return caller;
}

}  // namespace mendcast::s3
