#include "client/gateway/router.h"

#include <algorithm>

#include "client/gateway/operations.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::s3 {
namespace {

enum class Target { service, bucket, object };

// Lists are separated by spaces, and a name that ends in * stands for all that begin so.
struct Route {
  std::string_view method;
  Target target;
  std::string selector;  // a parameter that the request must have
  Result<> (*operation)(const Call&);
  std::string parameters;
  std::string headers;
};

const std::string key_listing = "prefix delimiter encoding-type max-keys ";
const std::string with_body =
    "x-amz-checksum-* x-amz-sdk-checksum-algorithm x-amz-trailer x-amz-decoded-content-length ";
const std::string new_object = "x-amz-meta-* x-amz-checksum-algorithm ";
const std::string copying = "x-amz-copy-source x-amz-copy-source-if-* ";
const std::string overriding =
    "versionId response-cache-control response-content-disposition response-content-encoding "
    "response-content-language response-content-type response-expires";
const std::string reading = "if-* x-amz-checksum-mode x-amz-te";

// The first that fits is taken. One that allows x-amz-copy-source needs it.
const std::vector<Route> routes = {
    {"GET", Target::service, "", list_buckets, "prefix max-buckets continuation-token"},
    {"GET", Target::bucket, "location", get_bucket_location},
    {"GET", Target::bucket, "versioning", get_bucket_versioning},
    {"GET", Target::bucket, "versions", list_object_versions,
     key_listing + "key-marker version-id-marker"},
    {"GET", Target::bucket, "uploads", list_multipart_uploads,
     "prefix delimiter encoding-type max-uploads key-marker upload-id-marker"},
    {"GET", Target::bucket, "list-type", list_objects_v2,
     key_listing + "continuation-token start-after fetch-owner"},
    {"GET", Target::bucket, "", list_objects, key_listing + "marker"},
    {"HEAD", Target::bucket, "", head_bucket},
    {"PUT", Target::bucket, "", create_bucket, "", with_body},
    {"POST", Target::bucket, "delete", delete_objects, "", with_body},
    {"DELETE", Target::bucket, "", delete_bucket},
    {"GET", Target::object, "uploadId", list_parts, "max-parts part-number-marker"},
    {"GET", Target::object, "tagging", get_object_tagging, "versionId"},
    {"GET", Target::object, "", get_object, overriding, reading},
    {"HEAD", Target::object, "", get_object, overriding, reading},
    {"PUT", Target::object, "uploadId", upload_part_copy, "partNumber",
     copying + "x-amz-copy-source-range"},
    {"PUT", Target::object, "uploadId", upload_part, "partNumber", with_body},
    {"PUT", Target::object, "", copy_object, "",
     copying + new_object + "x-amz-metadata-directive x-amz-tagging-directive"},
    {"PUT", Target::object, "", put_object, "", new_object + with_body},
    {"POST", Target::object, "uploads", create_multipart_upload, "",
     new_object + "x-amz-checksum-type"},
    {"POST", Target::object, "uploadId", complete_multipart_upload, "",
     with_body + "x-amz-mp-object-size"},
    {"DELETE", Target::object, "uploadId", abort_multipart_upload},
    {"DELETE", Target::object, "", delete_object, "versionId"},
};

// These ask for what is so anyway.
const std::multimap<std::string, std::string> true_already = {
    {"x-amz-acl", "private"},
    {"x-amz-acl", "bucket-owner-full-control"},
    {"x-amz-storage-class", "STANDARD"},
    {"x-amz-bucket-object-lock-enabled", "false"},
    {"x-amz-object-ownership", "BucketOwnerEnforced"},
    {"x-amz-tagging", ""}};

bool is_among(const std::string& name, const std::string& list) {
  return std::ranges::any_of(split(list, ' '), [&](std::string_view item) {
    return item.ends_with('*') ? name.starts_with(item.substr(0, item.size() - 1))
                               : !item.empty() && name == item;
  });
}

Result<> check_understood(const Request& request, const Route& route) {
  for (const auto& [name, value] : request.parameters) {
    if (!is_among(name, fmt::format("x-id {} {}", route.selector, route.parameters)) ||
        (name == "versionId" && value != "null"))
      return refuse(
          Fault::NotImplemented, "{} with ?{} is not supported{}", request.method, name,
          route.target == Target::service ? " without a bucket; " + path_style_advice : "");
  }
  for (const auto& header : request.headers) {
    const auto is_it = [&](const auto& entry) {
      return entry.first == header.first && lower_case(entry.second) == lower_case(header.second);
    };
    if (!is_among(header.first, "x-amz-* if-* content-range") ||
        std::ranges::any_of(true_already, is_it))
      continue;
    if (!is_among(
            header.first,
            "x-amz-date x-amz-content-sha256 x-amz-user-agent x-amz-api-version " + route.headers))
      return refuse(Fault::NotImplemented, "the header {}: {} is not supported in this request",
                    header.first, header.second);
  }
  return {};
}

Result<const Route*> find_route(const Request& request) {
  const Target target = !request.key.empty()      ? Target::object
                        : !request.bucket.empty() ? Target::bucket
                                                  : Target::service;
  for (const Route& route : routes) {
    if (route.method != request.method || route.target != target) continue;
    if (!route.selector.empty() && !request.parameters.contains(route.selector)) continue;
    if (is_among("x-amz-copy-source", route.headers) &&
        !request.headers.contains("x-amz-copy-source"))
      continue;
    TRY(check_understood(request, route));
    return &route;
  }
  return refuse(Fault::NotImplemented, "this {} request is not supported", request.method);
}

Result<> carry_out(http::Exchange& exchange, const Credentials& credentials, client::Link& link) {
  Request request = TRY(Request::from(exchange.request()));
  SignatureChain signature = TRY(authenticate(request, credentials, unix_milliseconds() / 1000));
  exchange.vouch();
  const Route& route = *TRY(find_route(request));
  if (route.target == Target::object) {
    if (!is_bucket_name(request.bucket)) return no_bucket_can_be(request.bucket);
    TRY(check_key(request.key));
  }
  return route.operation(
      *std::make_shared<Call>(exchange, std::move(request), std::move(signature), link));
}

}  // namespace

void serve(http::Exchange& exchange, const Credentials& credentials, client::Link& link) {
  conclude(exchange, carry_out(exchange, credentials, link));
}

}  // namespace mendcast::s3
