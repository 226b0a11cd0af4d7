// An HTTP request, parsed into S3's terms: bucket, key and query parameters.
#pragma once

#include "common/http/exchange.h"
#include "common/model/object_key.h"
#include "gateway/protocol/errors.h"

namespace mendcast::s3 {

struct Request {
  /// Parses `sent`. If its host is BUCKET.`domain`, the bucket comes from the host (virtual-hosted
  /// style). Otherwise the bucket is the first component of the path (path style).
  static Result<Request> from(const http::Request& sent, const std::string& domain = "");

  /// These return "" if the header or parameter is absent.
  std::string header(const std::string& name) const;
  std::string parameter(const std::string& name) const;
  /// Returns the value of a numeric parameter, or `default_value` if it is absent.
  Result<uint64_t> number(const std::string& name, uint64_t default_value) const;
  Result<uint32_t> part_number() const;
  std::string object_name() const { return bucket + "/" + key; }
  bool is_read_only() const { return method == "GET" || method == "HEAD"; }
  /// Returns the Host header in lower case, without its port.
  std::string host() const;

  std::string method;
  std::string raw_path;
  std::string bucket;
  std::string key;
  std::map<std::string, std::string> parameters;
  http::Headers headers;
  bool has_bucket_in_host = false;
};

Result<std::map<std::string, std::string>> parse_query(const std::string& query);
/// Validates the value of --domain, and returns it in lower case.
mendcast::Result<std::string> parse_domain(const std::string& text);

/// Appended to errors that a virtual-hosted-style client gets when --domain is not set.
inline const std::string domain_flag_hint =
    "a client that puts the bucket in the host name needs the gateway's --domain";

/// Applies S3's rules for naming a new bucket, which are stricter than `is_bucket_name`.
Result<> check_new_bucket_name(const std::string& name);
/// Returns true if `name` consists of digits and exactly three dots.
bool looks_like_ip_address(const std::string& name);
/// Returns an error that explains why `name` is not a valid bucket name.
Error bad_bucket_name(const std::string& name, ErrorCode code = ErrorCode::NoSuchBucket);
/// Fails unless `key` can be stored.
Result<> check_key(const std::string& key);

}  // namespace mendcast::s3
