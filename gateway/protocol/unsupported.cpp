#include "gateway/protocol/unsupported.h"

#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// Each makes a request another operation.
constexpr std::string_view subresources =
    "abac accelerate acl analytics annotation attributes cors default-storage-class delete "
    "encryption intelligent-tiering inventory legal-hold lifecycle list-type location logging "
    "metadataAnnotationTable metadataConfiguration metadataInventoryTable metadataJournalTable "
    "metadataTable metrics notification object-lock ownershipControls part partNumber policy "
    "policyStatus publicAccessBlock renameObject replication requestPayment restore retention "
    "select session tagging torrent uploadId uploads versionId versioning versions website";

constexpr std::string_view refused_in_reads = "x-amz-server-side-encryption-customer-*";
constexpr std::string_view refused_in_changes =
    "if-match if-none-match if-unmodified-since x-amz-if-* x-amz-object-if-*";
constexpr std::string_view refused_in_writes =
    "content-range x-amz-acl x-amz-bucket-object-lock-* x-amz-copy-source* x-amz-grant-* "
    "x-amz-object-lock-* x-amz-rename-source* x-amz-server-side-encryption* x-amz-storage-class "
    "x-amz-website-redirect-location x-amz-write-offset-bytes";

// These ask for what is so anyway.
constexpr std::string_view idle_values =
    "versionid=null x-amz-acl=private x-amz-acl=bucket-owner-full-control "
    "x-amz-acl=bucket-owner-read x-amz-bucket-object-lock-enabled=false "
    "x-amz-object-lock-legal-hold=off x-amz-server-side-encryption-bucket-key-enabled=false "
    "x-amz-storage-class=standard";

bool is_idle(const std::string& name, const std::string& value) {
  return is_among(lower_case(name + "=" + value), idle_values);
}

bool is_refused_header(const Request& request, const std::string& name, const std::string& value) {
  if (request.only_reads()) return is_among(name, refused_in_reads);
  return is_among(name, refused_in_changes) ||
         (request.method != "DELETE" && !value.empty() && is_among(name, refused_in_writes));
}

}  // namespace

Result<> check_supported(const Request& request, const std::string& taken) {
  for (const auto& [name, value] : request.parameters) {
    // A subresource has no value. One of tomorrow's must not be taken for a plain put or delete.
    const bool selects = is_among(name, subresources) || (value.empty() && !request.only_reads());
    if (selects && !is_among(name, taken) && !is_idle(name, value))
      return refuse(ErrorCode::NotImplemented, "{} with ?{} is not supported{}", request.method,
                    name, request.bucket.empty() ? " without a bucket; " + path_style_advice : "");
  }
  for (const auto& [name, value] : request.headers) {
    // The value may be a key for encryption, so it is not repeated.
    if (is_refused_header(request, name, value) && !is_among(name, taken) && !is_idle(name, value))
      return refuse(ErrorCode::NotImplemented,
                    "what the header {} asks for is not supported in this request; leave it out",
                    name);
  }
  return {};
}

}  // namespace mendcast::s3
