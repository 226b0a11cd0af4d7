#include "gateway/protocol/request.h"

#include <algorithm>

#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

std::string value_or_empty(const std::map<std::string, std::string>& all, const std::string& name) {
  const auto found = all.find(name);
  return found == all.end() ? "" : found->second;
}

Result<std::string> decoded(std::string_view text) {
  if (std::optional<std::string> bytes = percent_decode(text)) return *std::move(bytes);
  return refuse(ErrorCode::InvalidURI,
                "the URL has a % that is not part of an escape; write it as %25");
}

}  // namespace

Result<std::map<std::string, std::string>> parse_query(const std::string& query) {
  std::map<std::string, std::string> parameters;
  for (std::string pair : split(query, '&')) {
    if (pair.empty()) continue;
    std::ranges::replace(pair, '+', ' ');
    const size_t equals = std::min(pair.find('='), pair.size());
    const std::string name = TRY(decoded(pair.substr(0, equals)));
    const std::string value = TRY(decoded(pair.substr(std::min(equals + 1, pair.size()))));
    if (!parameters.emplace(name, value).second)
      return refuse(ErrorCode::InvalidArgument, "the parameter {} is given twice", name);
  }
  return parameters;
}

mendcast::Result<std::string> parse_domain(const std::string& text) {
  std::string name = lower_case(text);
  if (name.ends_with('.')) name.pop_back();
  const auto is_label = [](const std::string& label) {
    return !label.empty() &&
           label.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_") == std::string::npos;
  };
  if (std::ranges::all_of(split(name, '.'), is_label) && !looks_like_ip_address(name)) return name;
  return fail(
      ErrorKind::invalid,
      "'{}' is not a host's name; give one such as s3.example.com, with no scheme, port or *",
      escape(text));
}

Result<Request> Request::from(const http::Request& sent, const std::string& domain) {
  if (!sent.path.starts_with('/'))
    return refuse(ErrorCode::InvalidURI,
                  "the path does not begin with a slash; the gateway is not a proxy");
  Request request{.method = sent.method, .raw_path = sent.path, .headers = sent.headers};
  request.parameters = TRY(parse_query(sent.query));
  request.key = TRY(decoded(sent.path.substr(1)));
  const std::string host = request.host();
  request.has_bucket_in_host = !domain.empty() && host.ends_with("." + domain);
  if (request.has_bucket_in_host) {
    request.bucket = host.substr(0, host.size() - domain.size() - 1);
    if (!is_bucket_name(request.bucket))
      return bad_bucket_name(request.bucket, ErrorCode::InvalidBucketName);
  } else {
    request.bucket = request.key.substr(0, request.key.find('/'));
    request.key.erase(0, request.bucket.size() + 1);
  }
  return request;
}

std::string Request::host() const {
  const std::string given = header("host");
  std::string name =
      lower_case(given.substr(0, given.find(':', given.starts_with('[') ? given.find(']') : 0)));
  if (name.ends_with('.')) name.pop_back();
  return name;
}

std::string Request::header(const std::string& name) const { return value_or_empty(headers, name); }
std::string Request::parameter(const std::string& name) const {
  return value_or_empty(parameters, name);
}

Result<uint64_t> Request::number(const std::string& name, uint64_t default_value) const {
  if (const auto value = parameters.contains(name) ? parse_number(parameter(name)) : default_value)
    return *value;
  return refuse(ErrorCode::InvalidArgument, "{} must be a number, 0 or more", name);
}

Result<uint32_t> Request::part_number() const {
  const uint64_t given = TRY(number("partNumber", 0));
  if (given >= 1 && given <= limits::upload_parts) return static_cast<uint32_t>(given);
  return refuse(ErrorCode::InvalidArgument, "partNumber must be from 1 to {}",
                limits::upload_parts);
}

bool looks_like_ip_address(const std::string& name) {
  return name.find_first_not_of("0123456789.") == std::string::npos &&
         std::ranges::count(name, '.') == 3;
}

Result<> check_new_bucket_name(const std::string& name) {
  if (!is_bucket_name(name)) return bad_bucket_name(name, ErrorCode::InvalidBucketName);
  if (looks_like_ip_address(name) || name.find(".-") != std::string::npos ||
      name.find("-.") != std::string::npos)
    return refuse(ErrorCode::InvalidBucketName,
                  "a bucket's name may not look like an IP address, or have a hyphen beside a dot");
  const std::array endings = {"-s3alias", "--ol-s3", ".mrap", "--x-s3", "--table-s3"};
  if (matches_list(name, "xn--* sthree-* amzn-s3-demo-*") ||
      std::ranges::any_of(endings, [&](const char* end) { return name.ends_with(end); }))
    return refuse(ErrorCode::InvalidBucketName,
                  "S3 reserves names that begin or end as '{}' does; choose another", name);
  return {};
}

Error bad_bucket_name(const std::string& name, ErrorCode code) {
  return refuse(
      code,
      "'{}' is not a valid bucket name; use 3 to 63 lower-case letters, digits, dots and hyphens, "
      "with a letter or digit at each end",
      name);
}

Result<> check_key(const std::string& key) {
  if (key.size() > limits::object_name_bytes)
    return refuse(ErrorCode::KeyTooLongError,
                  "a key may have at most {} bytes, but this one has {}", limits::object_name_bytes,
                  key.size());
  return check_object_name(key);
}

}  // namespace mendcast::s3
