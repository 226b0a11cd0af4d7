#include "gateway/protocol/errors.h"

namespace mendcast::s3 {
namespace {

ErrorCode code_for(ErrorKind kind) {
  if (kind == ErrorKind::invalid) return ErrorCode::InvalidArgument;
  if (kind == ErrorKind::not_found) return ErrorCode::NoSuchKey;
  if (kind == ErrorKind::condition_failed) return ErrorCode::PreconditionFailed;
  if (kind == ErrorKind::locked) return ErrorCode::AccessDenied;
  if (kind == ErrorKind::over_quota) return ErrorCode::QuotaExceeded;
  const bool is_transient =
      kind == ErrorKind::unavailable || kind == ErrorKind::conflict || kind == ErrorKind::no_space;
  return is_transient ? ErrorCode::ServiceUnavailable : ErrorCode::InternalError;
}

}  // namespace

Error::Error(const mendcast::Error& error)
    : code(code_for(error.kind)), message(error.message), cause(error.kind) {}

ErrorResponse response_for(ErrorCode code) {
  // clang-format off
  switch (code) {
    case ErrorCode::AccessDenied: return {"AccessDenied", 403};
    case ErrorCode::AccessForbidden: return {"AccessForbidden", 403};
    case ErrorCode::AuthorizationHeaderMalformed: return {"AuthorizationHeaderMalformed", 400};
    case ErrorCode::AuthorizationQueryParametersError: return {"AuthorizationQueryParametersError", 400};
    case ErrorCode::BadDigest: return {"BadDigest", 400};
    case ErrorCode::BucketAlreadyOwnedByYou: return {"BucketAlreadyOwnedByYou", 409};
    case ErrorCode::BucketNotEmpty: return {"BucketNotEmpty", 409};
    case ErrorCode::EntityTooLarge: return {"EntityTooLarge", 400};
    case ErrorCode::EntityTooSmall: return {"EntityTooSmall", 400};
    case ErrorCode::IllegalVersioningConfigurationException: return {"IllegalVersioningConfigurationException", 400};
    case ErrorCode::IncompleteBody: return {"IncompleteBody", 400};
    case ErrorCode::InvalidAccessKeyId: return {"InvalidAccessKeyId", 403};
    case ErrorCode::InvalidArgument: return {"InvalidArgument", 400};
    case ErrorCode::InvalidBucketName: return {"InvalidBucketName", 400};
    case ErrorCode::InvalidBucketState: return {"InvalidBucketState", 409};
    case ErrorCode::InvalidDigest: return {"InvalidDigest", 400};
    case ErrorCode::InvalidPart: return {"InvalidPart", 400};
    case ErrorCode::InvalidPartNumber: return {"InvalidPartNumber", 416};
    case ErrorCode::InvalidPartOrder: return {"InvalidPartOrder", 400};
    case ErrorCode::InvalidPolicyDocument: return {"InvalidPolicyDocument", 400};
    case ErrorCode::InvalidRange: return {"InvalidRange", 416};
    case ErrorCode::InvalidRequest: return {"InvalidRequest", 400};
    case ErrorCode::InvalidRetentionPeriod: return {"InvalidRetentionPeriod", 400};
    case ErrorCode::InvalidTag: return {"InvalidTag", 400};
    case ErrorCode::InvalidURI: return {"InvalidURI", 400};
    case ErrorCode::KeyTooLongError: return {"KeyTooLongError", 400};
    case ErrorCode::MalformedACLError: return {"MalformedACLError", 400};
    case ErrorCode::MalformedPOSTRequest: return {"MalformedPOSTRequest", 400};
    case ErrorCode::MalformedPolicy: return {"MalformedPolicy", 400};
    case ErrorCode::MalformedTrailerError: return {"MalformedTrailerError", 400};
    case ErrorCode::MalformedXML: return {"MalformedXML", 400};
    case ErrorCode::MaxMessageLengthExceeded: return {"MaxMessageLengthExceeded", 400};
    case ErrorCode::MaxPostPreDataLengthExceededError: return {"MaxPostPreDataLengthExceededError", 400};
    case ErrorCode::MetadataTooLarge: return {"MetadataTooLarge", 400};
    case ErrorCode::MethodNotAllowed: return {"MethodNotAllowed", 405};
    case ErrorCode::MissingContentLength: return {"MissingContentLength", 411};
    case ErrorCode::NoSuchBucket: return {"NoSuchBucket", 404};
    case ErrorCode::NoSuchBucketPolicy: return {"NoSuchBucketPolicy", 404};
    case ErrorCode::NoSuchCORSConfiguration: return {"NoSuchCORSConfiguration", 404};
    case ErrorCode::NoSuchKey: return {"NoSuchKey", 404};
    case ErrorCode::NoSuchLifecycleConfiguration: return {"NoSuchLifecycleConfiguration", 404};
    case ErrorCode::NoSuchObjectLockConfiguration: return {"NoSuchObjectLockConfiguration", 404};
    case ErrorCode::NoSuchPublicAccessBlockConfiguration: return {"NoSuchPublicAccessBlockConfiguration", 404};
    case ErrorCode::NoSuchTagSet: return {"NoSuchTagSet", 404};
    case ErrorCode::NoSuchUpload: return {"NoSuchUpload", 404};
    case ErrorCode::NoSuchVersion: return {"NoSuchVersion", 404};
    case ErrorCode::NotImplemented: return {"NotImplemented", 501};
    case ErrorCode::ObjectLockConfigurationNotFoundError: return {"ObjectLockConfigurationNotFoundError", 404};
    case ErrorCode::PreconditionFailed: return {"PreconditionFailed", 412};
    case ErrorCode::QuotaExceeded: return {"QuotaExceeded", 403};
    case ErrorCode::RequestTimeTooSkewed: return {"RequestTimeTooSkewed", 403};
    case ErrorCode::RequestTimeout: return {"RequestTimeout", 400};
    case ErrorCode::ServerSideEncryptionConfigurationNotFoundError: return {"ServerSideEncryptionConfigurationNotFoundError", 404};
    case ErrorCode::ServiceUnavailable: return {"ServiceUnavailable", 503};
    case ErrorCode::SignatureDoesNotMatch: return {"SignatureDoesNotMatch", 403};
    case ErrorCode::SlowDown: return {"SlowDown", 503};
    case ErrorCode::XAmzContentSHA256Mismatch: return {"XAmzContentSHA256Mismatch", 400};
    case ErrorCode::InternalError: break;
  }
  // clang-format on
  return {"InternalError", 500};
}

}  // namespace mendcast::s3
