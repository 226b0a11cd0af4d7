// An HTTP request, read as S3 reads it.
#pragma once

#include "client/gateway/errors.h"
#include "common/http/exchange.h"

namespace mendcast::s3 {

struct Request {
  /// The bucket is the path's first part, and never the host's.
  static Result<Request> from(const http::Request& sent);

  /// Each gives "" for one that is absent.
  std::string header(const std::string& name) const;
  std::string parameter(const std::string& name) const;
  /// A parameter that is a number, `usual` if it is absent.
  Result<uint64_t> number(const std::string& name, uint64_t usual) const;
  std::string object_name() const { return bucket + "/" + key; }

  std::string method;
  std::string raw_path;
  std::string bucket;
  std::string key;
  std::map<std::string, std::string> parameters;
  http::Headers headers;
};

inline const std::string path_style_advice =
    "the client must put the bucket in the path, and not in the host's name";

bool is_bucket_name(std::string_view name);
Error no_bucket_can_be(const std::string& name, Fault fault = Fault::NoSuchBucket);
/// Fails unless `key` can be stored.
Result<> check_key(const std::string& key);

}  // namespace mendcast::s3
