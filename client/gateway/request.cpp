#include "client/gateway/request.h"

#include <algorithm>

#include "client/gateway/encoding.h"
#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

std::string value_in(const std::map<std::string, std::string>& all, const std::string& name) {
  const auto found = all.find(name);
  return found == all.end() ? "" : found->second;
}

Result<std::string> decoded(std::string_view text) {
  if (std::optional<std::string> bytes = percent_decode(text)) return *std::move(bytes);
  return refuse(Fault::InvalidURI, "the URL has a % that begins no escape; write it as %25");
}

}  // namespace

Result<Request> Request::from(const http::Request& sent) {
  if (!sent.path.starts_with('/'))
    return refuse(Fault::InvalidURI,
                  "the path does not begin with a slash; the gateway is not a proxy");
  const std::string path = TRY(decoded(sent.path.substr(1)));
  const size_t slash = std::min(path.find('/'), path.size());
  Request request{sent.method,
                  sent.path,
                  path.substr(0, slash),
                  path.substr(std::min(slash + 1, path.size())),
                  {},
                  sent.headers};
  for (std::string pair : split(sent.query, '&')) {
    if (pair.empty()) continue;
    std::ranges::replace(pair, '+', ' ');
    const size_t equals = std::min(pair.find('='), pair.size());
    const std::string name = TRY(decoded(pair.substr(0, equals)));
    if (!request.parameters
             .emplace(name, TRY(decoded(pair.substr(std::min(equals + 1, pair.size())))))
             .second)
      return refuse(Fault::InvalidArgument, "the parameter {} is given twice", name);
  }
  return request;
}

std::string Request::header(const std::string& name) const { return value_in(headers, name); }
std::string Request::parameter(const std::string& name) const { return value_in(parameters, name); }

Result<uint64_t> Request::number(const std::string& name, uint64_t usual) const {
  if (const auto value = parameters.contains(name) ? parse_number(parameter(name)) : usual)
    return *value;
  return refuse(Fault::InvalidArgument, "{} must be a number, 0 or more", name);
}

bool is_bucket_name(std::string_view name) {
  const auto is_solid = [](char c) { return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9'); };
  return name.size() >= 3 && name.size() <= limits::bucket_name_bytes && is_solid(name.front()) &&
         is_solid(name.back()) && name.find("..") == std::string_view::npos &&
         std::ranges::all_of(name, [&](char c) { return is_solid(c) || c == '-' || c == '.'; });
}

Error no_bucket_can_be(const std::string& name, Fault fault) {
  return refuse(fault,
                "'{}' cannot name a bucket; use 3 to 63 small letters, digits, dots and hyphens, "
                "with a letter or digit at each end",
                name);
}

Result<> check_key(const std::string& key) {
  if (key.size() > limits::name_bytes)
    return refuse(Fault::KeyTooLongError, "a key may have {} bytes, and this has {}",
                  limits::name_bytes, key.size());
  return check_object_name(key);
}

}  // namespace mendcast::s3
