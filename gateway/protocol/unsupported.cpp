#include "gateway/protocol/unsupported.h"

#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// Query parameters that select a different S3 operation.
constexpr std::string_view subresources =
    "abac accelerate acl analytics annotation attributes cors default-storage-class delete "
    "encryption intelligent-tiering inventory legal-hold lifecycle list-type location logging "
    "metadataAnnotationTable metadataConfiguration metadataInventoryTable metadataJournalTable "
    "metadataTable metrics notification object-lock ownershipControls part partNumber policy "
    "policyStatus publicAccessBlock renameObject replication requestPayment restore retention "
    "select session tagging torrent uploadId uploads versionId versioning versions website";

constexpr std::string_view refused_in_reads = "x-amz-server-side-encryption-customer-*";
constexpr std::string_view refused_in_writes_and_deletes =
    "if-match if-none-match if-unmodified-since x-amz-if-* x-amz-object-if-*";
// The snowball header asks MinIO to extract a tar file. Ignoring it would store the archive as one
// object, while the client believes that each of its files was stored.
constexpr std::string_view refused_in_writes =
    "content-range x-amz-acl x-amz-bucket-object-lock-* x-amz-copy-source* x-amz-grant-* "
    "x-amz-meta-snowball-auto-extract "
    "x-amz-object-lock-* x-amz-rename-source* x-amz-server-side-encryption* x-amz-storage-class "
    "x-amz-website-redirect-location x-amz-write-offset-bytes";

// These values ask for what the gateway does anyway, so they are accepted.
constexpr std::string_view no_op_values =
    "versionid=null x-amz-acl=private x-amz-acl=bucket-owner-full-control "
    "x-amz-acl=bucket-owner-read x-amz-bucket-object-lock-enabled=false "
    "x-amz-object-lock-legal-hold=off x-amz-server-side-encryption-bucket-key-enabled=false "
    "x-amz-storage-class=standard x-amz-meta-snowball-auto-extract=false";

bool is_no_op(const std::string& name, const std::string& value) {
  return matches_list(lower_case(name + "=" + value), no_op_values);
}

bool is_refused_header(const Request& request, const std::string& name, const std::string& value) {
  if (request.is_read_only()) return matches_list(name, refused_in_reads);
  return matches_list(name, refused_in_writes_and_deletes) ||
         (request.method != "DELETE" && !value.empty() && matches_list(name, refused_in_writes));
}

// Requests that contradict themselves are invalid whether or not their features are supported.
Result<> check_encryption_headers_agree(const Request& request) {
  const std::string name = "x-amz-server-side-encryption", algorithm = request.header(name);
  if (request.is_read_only() || request.method == "DELETE") return {};
  if (!algorithm.empty() && !request.header(name + "-customer-algorithm").empty())
    return refuse(ErrorCode::InvalidArgument, "{} cannot be combined with a customer's key", name);
  if (!algorithm.starts_with("aws:kms") && !request.header(name + "-aws-kms-key-id").empty())
    return refuse(ErrorCode::InvalidArgument, "a KMS key's id needs {}: aws:kms", name);
  return {};
}

}  // namespace

Result<> check_supported(const Request& request, const std::string& supported_options) {
  TRY(check_encryption_headers_agree(request));
  for (const auto& [name, value] : request.parameters) {
    // Subresources usually have no value. Treat any parameter without one in a write as a
    // subresource, so that an operation which S3 adds later is not mistaken for a plain put or
    // delete.
    const bool selects_operation =
        matches_list(name, subresources) || (value.empty() && !request.is_read_only());
    if (selects_operation && !matches_list(name, supported_options) && !is_no_op(name, value))
      return refuse(ErrorCode::NotImplemented, "{} with ?{} is not supported{}", request.method,
                    name, request.bucket.empty() ? " without a bucket; " + domain_flag_hint : "");
  }
  for (const auto& [name, value] : request.headers) {
    // The error does not quote the value, which may be an encryption key.
    if (is_refused_header(request, name, value) && !matches_list(name, supported_options) &&
        !is_no_op(name, value))
      return refuse(
          ErrorCode::NotImplemented,
          "the header {} asks for a feature that is not supported in this request; leave it out",
          name);
  }
  return {};
}

}  // namespace mendcast::s3
