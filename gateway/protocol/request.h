// An HTTP request, read as S3 reads it.
#pragma once

#include "common/http/exchange.h"
#include "gateway/protocol/errors.h"

namespace mendcast::s3 {

struct Request {
  /// The bucket is what stands before `domain` in the host's name, or else the path's first part.
  static Result<Request> from(const http::Request& sent, const std::string& domain = "");

  /// Each gives "" for one that is absent.
  std::string header(const std::string& name) const;
  std::string parameter(const std::string& name) const;
  /// A parameter that is a number, `usual` if it is absent.
  Result<uint64_t> number(const std::string& name, uint64_t usual) const;
  Result<uint32_t> part_number() const;
  std::string object_name() const { return bucket + "/" + key; }
  bool only_reads() const { return method == "GET" || method == "HEAD"; }
  /// In lower case, without a port.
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
/// For --domain. Gives it in lower case.
mendcast::Result<std::string> parse_domain(const std::string& text);

inline const std::string path_style_advice =
    "a client that puts the bucket in the host's name needs the gateway's --domain";

bool is_bucket_name(std::string_view name);
/// S3's rules, which are stricter for a bucket that is being created.
Result<> check_new_bucket_name(const std::string& name);
/// Digits and three dots.
bool is_like_an_address(const std::string& name);
Error no_bucket_can_be(const std::string& name, ErrorCode code = ErrorCode::NoSuchBucket);
/// Fails unless `key` can be stored.
Result<> check_key(const std::string& key);

}  // namespace mendcast::s3
